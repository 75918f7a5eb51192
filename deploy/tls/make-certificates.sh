#!/bin/sh
# Make the TLS credentials of one Dask cluster, and the Dask configuration that requires them.
#
#     make-certificates.sh DIR [MOUNT]
#
# Give the scheduler, the workers and the client DASK_CONFIG=DIR. MOUNT is where they will find DIR, if that is
# elsewhere, as in a container. Whoever can read DIR can run code on the cluster.
set -eu
[ $# -ge 1 ] || { echo "Usage: $0 DIR [MOUNT]" >&2; exit 2; }
umask 077
mkdir -p "$1"
cd "$1"
[ -z "$(ls -A)" ] || { echo "$1 is not empty. Name a new folder." >&2; exit 2; }
mount=$(printf %s "${2:-$PWD}" | sed "s/'/''/g")

# The authority signs once, and its key is then removed, so that it can admit nobody else.
trap 'rm -f ca.key request.pem openssl.cnf' EXIT
cat > openssl.cnf <<END
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:TRUE
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[member]
basicConstraints = critical, CA:FALSE
keyUsage = critical, digitalSignature
extendedKeyUsage = serverAuth, clientAuth
authorityKeyIdentifier = keyid
END
openssl ecparam -genkey -name prime256v1 -noout -out ca.key
openssl ecparam -genkey -name prime256v1 -noout -out dask.key
openssl req -config openssl.cnf -new -x509 -extensions authority -days 365 -key ca.key -subj "/CN=bgsmtr authority" -out ca.pem
openssl req -config openssl.cnf -new -key dask.key -subj "/CN=bgsmtr cluster" -out request.pem
report=$(openssl x509 -req -extfile openssl.cnf -extensions member -days 365 -set_serial 1 \
    -CA ca.pem -CAkey ca.key -in request.pem -out dask.pem 2>&1) || { echo "$report" >&2; exit 1; }

cat > tls.yaml <<END
distributed:
  comm:
    default-scheme: tls
    require-encryption: true
    tls:
      ca-file: '$mount/ca.pem'
      scheduler: &member
        cert: '$mount/dask.pem'
        key: '$mount/dask.key'
      worker: *member
      client: *member
END
