#!/usr/bin/env bash
# Installs or upgrades the gateway as a systemd service.
set -euo pipefail
umask 022

usage() {
  cat <<'TEXT'
Usage: install.sh [--python PROGRAM] [--wheels DIR | --torch-index URL | --any-torch] [--root DIR]

Installs or upgrades ecg-gateway under /opt/ecg-gateway. Config and data are left as they are.

  --python PROGRAM   Python 3.11 or later, outside any home folder (default: python3)
  --wheels DIR       install from what `make wheels` made, with no network, in place of this checkout
  --torch-index URL  a mirror of PyTorch's CPU index, for when pip's own sources have no CPU build
  --any-torch        take pip's usual build of PyTorch, which may bring gigabytes of CUDA libraries
  --root DIR         install into this folder, and leave the running system alone
TEXT
}

fail() {
  echo "install.sh: $1" >&2
  exit "${2:-1}"
}

deploy=$(cd "$(dirname "$0")" && pwd)
python=python3
wheels=
torch=()
root=

while [ $# -gt 0 ]; do
  case $1 in
    -h | --help) usage; exit ;;
    --any-torch) torch+=("$1"); shift; continue ;;
    --python | --wheels | --torch-index | --root) [ -n "${2:-}" ] || fail "$1 needs a value" 2 ;;
    *) usage >&2; fail "unknown option $1" 2 ;;
  esac
  case $1 in
    --python) python=$2 ;;
    --wheels) wheels=$2 ;;
    --torch-index) torch+=("$1" "$2") ;;
    --root) root=$(realpath -m "$2"); root=${root%/} ;;
  esac
  shift 2
done

if [ -n "$wheels" ]; then
  [ -d "$wheels" ] || fail "$wheels is not a folder" 2
  [ ${#torch[@]} -eq 0 ] || fail "--wheels takes PyTorch from its folder; leave out ${torch[0]}" 2
fi
[ "$(id -u)" -eq 0 ] || fail "run this as root"
for program in "$python" systemd-sysusers systemd-tmpfiles; do
  command -v "$program" >/dev/null || fail "$program is not installed"
done
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "$python is older than 3.11; use --python"
"$python" -c 'import ensurepip' 2>/dev/null || fail "$python cannot make environments; install python3-venv"
if [ -z "$root" ]; then
  case $("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))') in
    /home/* | /root/*) fail "$python lies in a home folder, which the service may not read; use --python" ;;
  esac
fi

has_systemd=false
[ -n "$root" ] || [ ! -d /run/systemd/system ] || has_systemd=true
config=$root/etc/ecg-gateway/config.toml

# The trial must see the new release alone, with the weights that the service will use.
unset PYTHONPATH PYTHONHOME ECG_GATEWAY_WEIGHTS
if $has_systemd; then
  weights=$(systemctl show --property=Environment --value ecg-gateway | xargs -rn1 | grep '^ECG_GATEWAY_WEIGHTS=' || true)
  [ -z "$weights" ] || export "${weights?}"
fi

# The new release is built beside the old one and tried with the site's configuration, so a failure here
# leaves the service as it was.
home=$root/opt/ecg-gateway
mkdir -p "$home/releases"
release=$(mktemp -d "$home/releases/$(date -u +%Y%m%dT%H%M%SZ)-XXX")
trap 'rm -rf "$release"; echo "install.sh: nothing was changed" >&2' EXIT
chmod 755 "$release"
"$python" -m venv "$release"
if [ -n "$wheels" ]; then
  "$release/bin/python" -m pip install --quiet --disable-pip-version-check --no-index --find-links "$wheels" ecg-gateway
else
  "$release/bin/python" "$deploy/packages.py" "${torch[@]}" "$(dirname "$deploy")"
fi
version=$("$release/bin/ecg-gateway" --version)
echo "Trying $version ..."
trial=(self-test)
[ ! -e "$config" ] || trial+=(--config "$config")
"$release/bin/ecg-gateway" "${trial[@]}" || fail "the new release would not start; mend what it names above, and run this again"
trap - EXIT

install -D -m 644 "$deploy/ecg-gateway.service" "$root/etc/systemd/system/ecg-gateway.service"
install -D -m 644 "$deploy/ecg-gateway.sysusers" "$root/etc/sysusers.d/ecg-gateway.conf"
install -D -m 644 "$deploy/ecg-gateway.tmpfiles" "$root/etc/tmpfiles.d/ecg-gateway.conf"
if [ ! -e "$config" ]; then
  install -D -m 640 "$deploy/../config.example.toml" "$config"
fi
systemd-sysusers ${root:+"--root=$root"} ecg-gateway.conf
systemd-tmpfiles ${root:+"--root=$root"} --create ecg-gateway.conf

was_running=false
if $has_systemd; then
  systemctl daemon-reload
  case $(systemctl is-active ecg-gateway || true) in
    active | activating) was_running=true; systemctl stop ecg-gateway ;;
  esac
fi

previous=$(readlink "$home/current" || true)
[ -z "$previous" ] || ln -sfn "$previous" "$home/previous"
ln -sfn "releases/${release##*/}" "$home/current"
mkdir -p "$root/usr/local/bin"
ln -sfn "$home/current/bin/ecg-gateway" "$root/usr/local/bin/ecg-gateway"
if $was_running; then
  systemctl start ecg-gateway || fail "the new release did not start; see: journalctl -u ecg-gateway"
fi

# Only now, since it takes seconds in which no ECG would be read.
for old in "$home"/releases/*; do
  [ "$old" = "$release" ] || [ "$old" = "$home/$previous" ] || rm -rf "$old"
done

if $was_running; then
  echo "Upgraded to $version, which is running."
elif [ -n "$previous" ]; then
  echo "Upgraded to $version. The service was not running and has not been started."
else
  cat <<TEXT
Installed $version. Next:
  1. Edit $config
  2. sudo -u ecg-gateway ecg-gateway check --config /etc/ecg-gateway/config.toml
  3. systemctl enable --now ecg-gateway
  4. Work through docs/go-live.md
TEXT
fi
