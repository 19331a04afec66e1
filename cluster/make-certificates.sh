#!/bin/sh
# A private certificate authority, and one certificate for each name, in FOLDER:
#   make-certificates.sh FOLDER cluster me
# Whoever holds a certificate can run any code on the cluster. Keep ca.key off the cluster.
set -eu
folder=$1
shift
umask 077
mkdir -p "$folder"
cd "$folder"
key="-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
[ -e ca.pem ] || openssl req -x509 $key -days 365 -subj "/CN=mcengine cluster authority" \
    -addext keyUsage=critical,keyCertSign -keyout ca.key -out ca.pem
for name in "$@"; do
    [ -e "$name.pem" ] || openssl req -x509 -CA ca.pem -CAkey ca.key $key -days 365 -subj "/CN=$name" \
        -addext basicConstraints=critical,CA:FALSE -keyout "$name.key" -out "$name.pem"
done
