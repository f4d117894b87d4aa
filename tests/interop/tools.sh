# shellcheck shell=bash
# Installing the programs that checks need. Source this from the repository's root.

# Installs those of the Debian packages that are missing.
need_packages() {
  local package missing=() as_root=()
  for package in "$@"; do
    [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Installs Python packages into an environment under target/, and puts that on the PATH.
need_python_packages() {
  local environment=$PWD/target/python
  [[ -x $environment/bin/pip ]] || python3 -m venv "$environment"
  "$environment/bin/pip" install --quiet --disable-pip-version-check "$@"
  export PATH=$environment/bin:$PATH
}

# Installs npm packages into target/node/node_modules.
need_node_packages() {
  command -v npm >/dev/null || need_packages npm
  npm install --prefix "$PWD/target/node" --loglevel error --ignore-scripts --no-audit --no-fund \
    --no-update-notifier "$@" >/dev/null
}

# Builds a tool from a crate once, in the user's cache, and puts it on the PATH.
need_cargo_tool() {
  local root=${XDG_CACHE_HOME:-$HOME/.cache}/obol/tools/$1-$2
  # Unoptimised, it builds sooner, and still runs in seconds.
  [[ -x $root/bin/$1 ]] ||
    CARGO_PROFILE_DEV_DEBUG=false CARGO_PROFILE_DEV_OPT_LEVEL=0 \
      cargo install --quiet --locked --debug --root "$root" "$1@$2"
  export PATH=$root/bin:$PATH
}
