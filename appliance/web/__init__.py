"""The page. Its own small process, with no numpy and no devices: it only talks to the control socket."""
