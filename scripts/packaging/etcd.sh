# shellcheck shell=bash disable=SC2034
# An etcd on loopback for scripts/check-dist.sh, with one port for TLS and one without.

# start_etcd DIRECTORY: sets `plain_etcd` and `tls_etcd`, which begin its gates' names. In the
# directory, authority.pem has signed its certificate and stranger.pem has not.
start_etcd() {
    [[ -z ${etcd_pid-} ]] || return 0
    scripts/tools.sh etcd
    scripts/tools.sh debian openssl
    mkdir "$1"
    local name plain tls peer
    local certify=(openssl req -x509 -days 1 -noenc -newkey ec -pkeyopt ec_paramgen_curve:P-256)
    for name in authority stranger; do
        "${certify[@]}" -subj "/CN=$name" -keyout "$1/$name.key" -out "$1/$name.pem" 2>/dev/null
    done
    "${certify[@]}" -subj /CN=etcd -keyout "$1/server.key" -out "$1/server.pem" \
        -CA "$1/authority.pem" -CAkey "$1/authority.key" \
        -addext subjectAltName=DNS:localhost,IP:127.0.0.1 -addext basicConstraints=CA:FALSE 2>/dev/null

    read -r plain tls peer < <("${PYTHON:-python3}" -c '
import socket
free = [socket.create_server(("127.0.0.1", 0)) for _ in range(3)]
print(*(it.getsockname()[1] for it in free))')
    plain_etcd=etcd://127.0.0.1:$plain tls_etcd=etcds://localhost:$tls peer=http://127.0.0.1:$peer
    local clients=http://127.0.0.1:$plain,https://127.0.0.1:$tls
    etcd --data-dir "$1/data" --cert-file "$1/server.pem" --key-file "$1/server.key" \
        --listen-client-urls "$clients" --advertise-client-urls "$clients" \
        --listen-peer-urls "$peer" --initial-advertise-peer-urls "$peer" \
        --initial-cluster "default=$peer" &>"$1/log" &
    etcd_pid=$!
    if ! ETCDCTL_API=3 etcdctl --endpoints "127.0.0.1:$plain" --command-timeout 60s get ready; then
        cat "$1/log" >&2
        return 1
    fi
}

stop_etcd() {
    [[ ${etcd_pid-} ]] || return 0
    kill "$etcd_pid" && wait "$etcd_pid" || true
}
