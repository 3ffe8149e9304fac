#!/bin/sh
# Start Mosquitto in its container, with the two users' passwords from the environment.
set -eu
cd /mosquitto/data

# Mosquitto wants both files to be its own, and closed to others.
umask 077
rm -f passwords acl
printf 'onsetd:%s\nreader:%s\n' "$DAEMON_PASSWORD" "$READER_PASSWORD" > passwords
mosquitto_passwd -U passwords
cp /mosquitto/shipped/acl acl
if [ "$(id -u)" = 0 ]; then
    chown mosquitto . passwords acl
fi
exec mosquitto -c /mosquitto/shipped/mosquitto.conf
