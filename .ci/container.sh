#!/bin/bash
# Builds the image without a Docker engine, and runs both levels in it as Apptainer would: as an
# unknown user, with a read-only root and input, no home, no variables and no network.
source "$(dirname "$0")/common.sh"
((EUID == 0)) || skip "building the image without an engine needs root"
need buildah:buildah podman:podman crun:crun bwrap:bubblewrap mmdebstrap:mmdebstrap setpriv:util-linux
stranger=(setpriv --reuid 54321 --regid 54321 --clear-groups)
"${stranger[@]}" bwrap --unshare-all --ro-bind / / true || skip "user namespaces are not allowed"
make_scratch
(($(df --output=avail -BG "$SCRATCH" | tr -dc 0-9) >= 8)) || skip "it needs 8 GB in $(dirname "$SCRATCH")"

export CONTAINERS_STORAGE_CONF=$SCRATCH/storage.conf CONTAINERS_CONF=$SCRATCH/containers.conf
printf '[storage]\ndriver="overlay"\ngraphroot="%s/store"\nrunroot="%s/run"\n' "$SCRATCH" "$SCRATCH" \
  >"$CONTAINERS_STORAGE_CONF"
printf '[engine]\ncgroup_manager="cgroupfs"\nevents_logger="none"\n' >"$CONTAINERS_CONF"
cleanup() {
  buildah rm --all >/dev/null
  umount "$SCRATCH/store/overlay" 2>/dev/null
}

echo "Making a Debian base, which stands in for the Python image"
sources=/etc/apt/sources.list.d/debian.sources
[[ -f $sources ]] || sources=/etc/apt/sources.list
mmdebstrap --quiet --variant=minbase --include=python3,python3-venv,python-is-python3,ca-certificates \
  bookworm "$SCRATCH/base.tar" "$sources" || skip "Debian's packages cannot be fetched"
tar --delete -f "$SCRATCH/base.tar" ./etc/hostname ./etc/resolv.conf
podman import --quiet --change 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin' \
  "$SCRATCH/base.tar" localhost/pybase >/dev/null || skip "podman cannot keep images here"

echo "Building the image"
buildah build --quiet --pull=never --isolation chroot --format docker \
  --build-arg BASE_IMAGE=localhost/pybase --build-arg FETCH_TEMPLATES=0 \
  --secret id=ca,src=/etc/ssl/certs/ca-certificates.crt -t localhost/bidsconn .
inspect() { podman inspect --format "$1" localhost/bidsconn; }
megabytes=$(($(inspect '{{.Size}}') / 1000000))
echo "Image size: $megabytes MB"
((megabytes < 1500))
[[ $(inspect '{{.Config.Entrypoint}}') == '[/opt/venv/bin/bidsconn]' ]]
[[ $(inspect '{{index .Config.Labels "org.opencontainers.image.title"}}') == bidsconn ]]

cp -a "$(buildah mount "$(buildah from --pull=never localhost/bidsconn)")" "$SCRATCH/root"
chmod 755 "$SCRATCH/root"
mkdir "$SCRATCH/root/in" "$SCRATCH/root/out" "$SCRATCH/out"
chown 54321 "$SCRATCH/out"
"$BIN/python" -m tests.studies "$SCRATCH/in"
chmod -R a+rX "$SCRATCH/in"

# contained [bwrap options] COMMAND...
contained() {
  "${stranger[@]}" bwrap --unshare-all --die-with-parent --ro-bind "$SCRATCH/root" / \
    --dev /dev --proc /proc --tmpfs /tmp --ro-bind "$SCRATCH/in" /in --bind "$SCRATCH/out" /out \
    --chdir / --clearenv "$@"
}
app=(--setenv NUMBA_DEBUG_CACHE 1 /opt/venv/bin/bidsconn)
{
  TIMEFORMAT='One subject in a fresh container, from start to report: %R s'
  time contained "${app[@]}" /in/images /out/images participant --participant-label 01 --nprocs 1
  contained "${app[@]}" /in/images /out/images participant --nprocs 2
  contained "${app[@]}" /in/images /out/images group --factors group
  contained "${app[@]}" /in/series /out/series participant --config /in/models.toml
  contained "${app[@]}" /in/series /out/series group --config /in/models.toml
  contained "${app[@]}" /in/raw /out/raw participant --methods correlation
} >"$SCRATCH/cache.log" 2> >(grep -v 'warning: \| of [0-9]*$' >&2)
test -s "$SCRATCH/out/images/group.html" -a -s "$SCRATCH/out/series/group.html" -a -s "$SCRATCH/out/raw/sub-01.html"
grep -q 'data loaded' "$SCRATCH/cache.log"
if grep 'data saved' "$SCRATCH/cache.log"; then
  echo "These kernels were compiled at run time; add their use to container/compile_kernels.py."
  exit 1
fi

# The image's kernels are built for the baseline CPU, and have to agree with this CPU's own.
"$BIN/bidsconn" "$SCRATCH/in/images" "$SCRATCH/native" participant --no-report 2>/dev/null
"$BIN/python" -m tests.compare "$SCRATCH/native" "$SCRATCH/out/images"
echo "The container passed."
