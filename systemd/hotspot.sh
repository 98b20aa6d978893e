# Offers the unit's own Wi-Fi while it is on no other. $1 is the country.
# NetworkManager's own fallback would never leave the hotspot, so a router's restart would strand the unit.

profile=pineal-hotspot
step_s=15
search_s=30
unused_s=300

has_phone() {
    iw dev "$device" station dump | grep -q 'authorized:.*yes'
}

knows_another_network() {
    nmcli -g TYPE,NAME connection | grep '^802-11-wireless:' | grep -qv ":$profile\$"
}

# Raspberry Pi OS blocks Wi-Fi until it has a country.
iw reg set "$1"
nmcli radio wifi on

waited_s=0
while sleep $step_s; do
    waited_s=$((waited_s + step_s))
    IFS=: read -r _ device state connection <<END
$(nmcli -g TYPE,DEVICE,STATE,CONNECTION device | grep '^wifi:')
END
    if [ "$state" = disconnected ]; then
        [ $waited_s -ge $search_s ] || continue
        echo "No known Wi-Fi is in reach, so the unit offers its own."
        nmcli connection up $profile ifname "$device"
    elif [ "$connection" = $profile ] && ! has_phone && knows_another_network; then
        [ $waited_s -ge $unused_s ] || continue
        echo "No phone uses the hotspot, so the unit looks for known Wi-Fi."
        nmcli connection down $profile
    fi
    waited_s=0
done
