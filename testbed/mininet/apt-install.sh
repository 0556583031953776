#!/bin/bash
# Installs the Debian packages that it is given. A run starts its own daemons, so the services of Open vSwitch,
# FRR and BIRD start neither now nor at the next boot. A package that was there stays as it is.
set -euo pipefail
exec >&2 9</var/lib/dpkg
flock 9

new=()
for package; do
    [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
        new+=("$package")
done
((${#new[@]})) || exit 0
echo "routebed: installing the packages ${new[*]}"

policy=/usr/sbin/policy-rc.d
if [[ ! -e $policy && ! -L $policy ]]; then
    trap 'rm -f $policy' EXIT
    printf '#!/bin/sh\nexit 101\n' >$policy
    chmod +x $policy
fi
export DEBIAN_FRONTEND=noninteractive
apt-get -qq update || echo "routebed: some package lists could not be refreshed; trying with those at hand"
said=$(apt-get -qq -y -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0 --no-install-recommends --no-remove \
    install "${new[@]}" 2>&1) || { tail -n 20 <<<"$said"; exit 1; }

for package in "${new[@]}"; do
    case $package in
    frr | bird2 | openvswitch-switch)
        update-rc.d "${package%2}" disable &>/dev/null || true
        rm -f /etc/systemd/system/*.wants/"${package%2}".service
        ;;
    esac
done
