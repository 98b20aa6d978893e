// Talks to `pineal web`.

const RETRY_MS = 1000;
const SILENCE_MS = 6000;

export async function request(path, body) {
  const options = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const response = await fetch(path, options).catch(() => {
    throw new Error("Pineal cannot be reached.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

// A refused WebSocket looks like a lost one. Loading the page again leads to what this browser may still see.
async function leaveIfShutOut() {
  const options = { method: "HEAD", redirect: "manual", signal: AbortSignal.timeout?.(SILENCE_MS) };
  const response = await fetch(location.pathname, options).catch(() => ({}));
  if (response.status === 401 || response.type === "opaqueredirect") location.reload();
}

// Calls `show` with each status, for ever. A hidden page lets go, so that it costs the unit nothing.
export function watch(show) {
  let channel, timer;

  function letGo() {
    clearTimeout(timer);
    if (!channel) return;
    channel.onmessage = channel.onclose = null;
    channel.close();
  }

  function lose() {
    letGo();
    timer = setTimeout(connect, RETRY_MS);
    show({ state: "lost" });
  }

  function connect() {
    letGo();
    if (document.hidden) return;
    if (channel) leaveIfShutOut();
    channel = new WebSocket(`ws://${location.host}/api/live`);
    channel.onclose = lose;
    channel.onmessage = ({ data }) => {
      clearTimeout(timer);
      timer = setTimeout(lose, SILENCE_MS); // Wi-Fi that drops closes nothing.
      show(JSON.parse(data));
    };
    timer = setTimeout(lose, SILENCE_MS);
  }

  document.addEventListener("visibilitychange", connect);
  connect();
}
