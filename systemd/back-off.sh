# Spaces out the restarts of a service that keeps failing: by 0, 2, 4, 8, 16, 32, then 60 s.
# RestartSteps= needs systemd 254, and does not begin again after a long healthy run.
# Runs before each start, and after each stop, when systemd sets SERVICE_RESULT.

memory="$RUNTIME_DIRECTORY/back-off"
healthy_s=600
longest_s=60

if [ -n "$SERVICE_RESULT" ]; then
    [ "$SERVICE_RESULT" != success ] || rm -f "$memory"
    exit 0
fi

# The folder outlasts a restart, but a request that nobody took up must not.
rm -f "$RUNTIME_DIRECTORY/power-off"

IFS=. read -r now_s _ </proc/uptime
pause_s=0
next_s=0
if [ -s "$memory" ] && read -r started_s owed_s <"$memory"; then
    [ $((now_s - started_s)) -ge $healthy_s ] || pause_s=$owed_s
    next_s=$((pause_s == 0 ? 2 : 2 * pause_s < longest_s ? 2 * pause_s : longest_s))
fi
echo "$((now_s + pause_s)) $next_s" >"$memory"
[ "$pause_s" -eq 0 ] || echo "Waiting $pause_s s, because the service keeps failing."
exec sleep "$pause_s"
