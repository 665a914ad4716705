# shellcheck shell=bash
# Functions that install what the other scripts need. Source it from the project's root.

# Installs the Debian packages that are missing, without starting their services.
install_packages() {
  local missing=() package as_root=()
  for package in "$@"; do
    [[ $(dpkg-query --show --showformat '${Status}' "$package" 2>/dev/null) == *" installed" ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive SYSTEMD_OFFLINE=1 \
    apt-get install -qq --yes --no-install-recommends "${missing[@]}" >/dev/null
}

# Installs PyPI packages under target/, and puts their programs first on the PATH.
install_python_packages() {
  local environment=$PWD/target/python
  if [[ ! -x $environment/bin/pip ]]; then
    python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
    python3 -m venv "$environment"
  fi
  "$environment/bin/pip" install --quiet --disable-pip-version-check "$@"
  PATH=$environment/bin:$PATH
}

# Unpacks Debian's kernel, with its modules, into the folder given. Nothing is installed.
unpack_kernel() {
  local folder=$1 package as_root=()
  [[ ! -d $folder/boot ]] || return 0
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  package=$(apt-cache depends linux-image-amd64 | awk '$1 == "Depends:" { print $2; exit }')
  mkdir -p "$folder"
  (cd "$folder" && apt-get download -qq "$package" && dpkg-deb --extract ./*.deb . && rm ./*.deb)
}
