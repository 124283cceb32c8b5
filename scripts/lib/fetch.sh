# shellcheck shell=bash
# Fetches sbt, Spark and the Python tools into the cache. Each function prints where its tool is.
# The fill_* functions run as a condition, where `set -e` is off, so they chain their steps with &&.

SBT_VERSION=$(sed -n 's/^sbt.version *= *//p' "$ROOT/project/build.properties")
SPARK3_VERSION=3.5.10
SPARK4_VERSION=4.0.5
UV_VERSION=0.13.15

need_jdk() { need javac "install a JDK, 17 or later (Debian: apt install openjdk-17-jdk-headless)"; }

need_pip() {
  python3 -m pip --version >/dev/null 2>&1 ||
    die "pip is missing, and it fetches $1: install it (Debian: apt install python3-pip python3-venv)"
}

fill_sbt() {
  (cd "$1" && mvn -B -q -Dmaven.repo.local="$CACHE/maven" dependency:copy \
    -Dartifact="org.scala-sbt:sbt-launch:$SBT_VERSION" -DoutputDirectory="$1") &&
    printf '[repositories]\nlocal\nmaven-central\n' >"$1/repositories"
}

# Runs the user's sbt if there is one, else a fetched launcher.
run_sbt() {
  need_jdk
  cd "$ROOT" || exit
  if command -v sbt >/dev/null; then
    sbt "$@"
    return
  fi
  [[ -e $CACHE/sbt-$SBT_VERSION/.complete ]] || need mvn "install Maven (Debian: apt install maven), or put sbt on the PATH"
  local dir
  dir=$(cached "sbt-$SBT_VERSION" fill_sbt) || exit
  # Builds are short, so they finish sooner with the quick compiler tier alone, and without verifying sbt's classes.
  COURSIER_CACHE=${COURSIER_CACHE:-$CACHE/coursier} java -Xmx2g -Xss8m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 \
    -XX:ReservedCodeCacheSize=256m -XX:MetaspaceSize=256m -Xms1g \
    -XX:-PrintWarnings -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote -Dfile.encoding=UTF-8 \
    -Dsbt.override.build.repos=true -Dsbt.repository.config="$dir/repositories" \
    -Dsbt.boot.directory="$dir/boot" -Dsbt.global.base="$dir/global" -Dsbt.ivy.home="$dir/ivy" \
    -Dsbt.server.autostart=false -Dsbt.server.forcestart=true -jar "$dir/sbt-launch-$SBT_VERSION.jar" "$@"
}

# PyPI's pyspark holds a whole Spark; only its scripts and jars are kept.
fill_spark() {
  python3 -m pip download --no-deps -d "$1" "pyspark==$2" &&
    tar -xzf "$1/pyspark-$2.tar.gz" -C "$1" --strip-components=2 "pyspark-$2/deps/bin" "pyspark-$2/deps/jars" &&
    rm "$1/pyspark-$2.tar.gz" && chmod +x "$1"/bin/* && echo "Spark $2" >"$1/RELEASE"
}

# fetched_spark 3|4
fetched_spark() {
  local version=$SPARK3_VERSION
  [[ $1 == 3 ]] || version=$SPARK4_VERSION
  [[ -e $CACHE/spark-$version/.complete ]] || need_pip "Spark (or set SPARK_HOME)"
  cached "spark-$version" fill_spark "$version"
}

spark_home() {
  if [[ -z ${SPARK_HOME:-} ]]; then
    fetched_spark 3
  elif [[ -x $SPARK_HOME/bin/spark-submit ]]; then
    printf '%s\n' "$SPARK_HOME"
  else
    die "SPARK_HOME=$SPARK_HOME has no bin/spark-submit: point it at a Spark, or unset it to have one fetched"
  fi
}

# Installing compiles nothing, and each module is compiled once, when it is first used. Without a place for that, every
# start would take seconds longer, and a benchmark would wrong its peer.
export PYTHONPYCACHEPREFIX=$CACHE/bytecode
unset PYTHONDONTWRITEBYTECODE

fill_uv() { python3 -m pip install --no-deps --target "$1" "uv==$UV_VERSION"; }

# uv unpacks several times sooner than pip, and the environments share its files. Of pip's settings it is only given the
# index, so pip does the work where that is not enough.
fill_python() {
  local uv index
  python3 -m venv "$1" || return
  index=${PIP_INDEX_URL:-$(python3 -m pip config get global.index-url 2>/dev/null)}
  uv=$(cached "uv-$UV_VERSION" fill_uv)/bin/uv || return
  "$uv" pip install --no-config --cache-dir "$CACHE/uv" ${index:+--default-index "$index"} --python "$1/bin/python" -r "$2" ||
    "$1/bin/pip" install --no-compile -r "$2"
}

# python_env NAME: a virtual environment with scripts/requirements/NAME.txt, made anew when that file changes.
python_env() {
  local list=$ROOT/scripts/requirements/$1.txt
  need_pip "the Python tools"
  cached "python-$1-$(cksum <"$list" | cut -d' ' -f1)" fill_python "$list"
}
