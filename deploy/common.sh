# Shared by the scripts that start servers on loopback. Jars, programs and logs stay outside the checkout.
cache=${OIMP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/oimp}
run=${OIMP_CLUSTER_DIR:-$cache/run}

# fetch_jars POM: resolves its dependencies from Maven once, and prints their folder.
fetch_jars() {
  local jars
  jars=$cache/jars-$(basename "$(dirname "$1")")-$(cksum <"$1" | cut -d' ' -f1)
  if [ ! -e "$jars/complete" ]; then
    command -v mvn >/dev/null || { echo "Maven and Java 17 are needed, and mvn is not on PATH." >&2; return 1; }
    mkdir -p "$jars"
    cp "$1" "$jars/pom.xml"
    mvn --batch-mode --quiet --file "$jars/pom.xml" -Dmaven.artifact.threads=16 \
      org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies \
      -DincludeScope=runtime -DoutputDirectory="$jars" >&2 || return 1
    touch "$jars/complete"
  fi
  echo "$jars"
}

# The start time is kept beside the process id, so that an id which the system has reused is never signalled.
# Linux gives it in ticks since boot, which stay the same when the clock is set.
identity() {
  if [ -r "/proc/$1/stat" ]; then
    echo "$1 $(sed 's/.*) //' "/proc/$1/stat" 2>/dev/null | cut -d' ' -f20)"
  else
    ps -o pid=,lstart= -p "$1" 2>/dev/null
  fi
}

is_running() {
  [ -e "$run/$1.pid" ] || return 1
  local pid
  read -r pid _ <"$run/$1.pid"
  # A zombie that still has threads (Zl) has not let go of its ports yet.
  [ "$(identity "$pid")" = "$(cat "$run/$1.pid")" ] && [[ ! "$(ps -o stat= -p "$pid")" =~ ^Z[^l]*$ ]]
}

# launch NAME COMMAND...: in the background, unless it is running.
launch() {
  local name=$1
  shift
  is_running "$name" && return
  mkdir -p "$run"
  nohup "$@" >>"$run/$name.log" 2>&1 </dev/null &
  identity $! >"$run/$name.pid"
}

# halt NAME [SIGNAL]
halt() {
  local pid
  if is_running "$1"; then
    read -r pid _ <"$run/$1.pid"
    kill "-${2:-TERM}" "$pid" 2>/dev/null || true # it may have ended just now
    for _ in $(seq 150); do is_running "$1" || break; sleep 0.1; done
    ! is_running "$1" || kill -KILL "$pid" 2>/dev/null || true
  fi
  rm -f "$run/$1.pid"
}

port_is_open() { (exec 3<>"/dev/tcp/127.0.0.1/$1") 2>/dev/null; }

# require_port NAME PORT ADVICE: fails if a process other than NAME holds the port.
require_port() {
  is_running "$1" || ! port_is_open "$2" || { echo "Port $2 is taken. $3" >&2 && return 1; }
}

# await NAME CHECK...: until the check passes; fails if the process dies or takes two minutes.
await() {
  local name=$1
  shift
  for _ in $(seq 600); do
    is_running "$name" || break
    "$@" && return
    sleep 0.2
  done
  echo "$name did not start. The end of $run/$name.log:" >&2
  tail -n 20 "$run/$name.log" >&2
  return 1
}
