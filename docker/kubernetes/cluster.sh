# shellcheck shell=bash
# Functions for a throwaway Kubernetes inside one container, which has no network. The container
# borrows this machine's containerd, runc, iptables, curl and psql. smoke.sh sources this file.

node=calb-kubernetes-$$

# on_node COMMAND...
on_node() {
    docker exec --interactive "$node" "$@"
}

kubectl() {
    on_node kubectl "$@"
}

helm() {
    on_node helm "$@"
}

# The node's image has only the links that lead into the machine's /usr.
make_node_image() {
    local root directory
    root=$(mktemp -d)
    chmod 755 "$root"
    mkdir -p "$root"/{etc,root,usr,var}
    for directory in bin sbin lib lib64; do
        ln -s "usr/$directory" "$root/$directory"
    done
    ln -s /run "$root/var/run"
    tar -C "$root" -c . | docker import - "$node" >/dev/null
    rm -r "$root"
}

# The container ends by itself after half an hour, in case nobody is left to remove it.
start_cluster() {
    local tools
    tools=$(scripts/tools kubernetes)
    make_node_image
    docker run --detach --name "$node" --hostname node --network none --cgroupns private \
        --cap-add SYS_ADMIN --cap-add NET_ADMIN --cap-add SYS_PTRACE --cap-add SYSLOG \
        --security-opt seccomp=unconfined --security-opt systempaths=unconfined \
        --device /dev/kmsg:/dev/kmsg:r --tmpfs /run:exec --volume /var/lib \
        --volume /usr:/usr:ro --volume /etc/alternatives:/etc/alternatives:ro \
        --volume "$tools:/tools:ro" --volume "$PWD/docker/kubernetes:/source:ro" \
        --env KUBECONFIG=/var/lib/cluster/kubeconfig --env OPENSSL_CONF=/dev/null \
        --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/tools/bin \
        "$node" bash -c 'timeout 1800 /source/node.sh; exit' >/dev/null

    for _ in $(seq 120); do
        if kubectl wait --for condition=Ready node/node >/dev/null 2>&1; then
            return
        fi
        sleep 1
    done
    echo 'The node did not become ready.' >&2
    docker logs --tail 20 "$node" >&2
    return 1
}

# load_images IMAGE...: copies them from Docker into the cluster.
load_images() {
    docker save "$@" | on_node ctr --namespace k8s.io images import - >/dev/null
}

# make_volume OWNER: offers one directory as a volume, since this cluster provisions none.
make_volume() {
    on_node install -d -o "$1" -g "$1" /var/lib/volume
    kubectl apply --filename - >/dev/null <<YAML
apiVersion: v1
kind: PersistentVolume
metadata: { name: only }
spec:
  capacity: { storage: 10Gi }
  accessModes: [ReadWriteOnce]
  hostPath: { path: /var/lib/volume }
YAML
}

remove_cluster() {
    docker rm --force --volumes "$node" >/dev/null 2>&1 || true
    docker rmi "$node" >/dev/null 2>&1 || true
}
