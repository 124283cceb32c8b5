#!/usr/bin/env bash
# Real jobs on YARN, HDFS and Alluxio, and real failures. Arguments go to pytest.
# FIRESTEEL_SLOW_TESTS=1 adds more, which docs/cluster.md lists.
source "$(dirname "$0")/../lib/common.sh"
source "$ROOT/scripts/lib/fetch.sh"
source "$ROOT/scripts/lib/cluster.sh"

# Fetching waits on the network, so it goes on beside the builds.
for fetch in fetched_hadoop fetched_alluxio fetched_alluxio_client fetched_alluxio_hdfs; do
  "$fetch" >/dev/null &
done
# The tests run without a network, so everything that they need is made first.
for thing in spark launcher jar ${FIRESTEEL_SLOW_TESTS:+torch-archive}; do
  "$ROOT/scripts/provide.sh" "$thing" >/dev/null
done
python=$(python_env peer)/bin/python
if command -v micromamba >/dev/null; then
  : "${JAVA8_HOME:=$(fetched_java 8.0.472)}" "${JAVA21_HOME:=$(fetched_java 21.0.10)}"
  export JAVA8_HOME JAVA21_HOME
fi
wait

hadoop=$(fetched_hadoop)/lib
HADOOP_JARS="$hadoop/*"
# Alluxio brings two loggers, and the order of a folder would choose between them, so a third goes first.
ALLUXIO_JARS="$(echo "$hadoop"/slf4j-simple-*.jar):$(fetched_alluxio)/lib/*:$(fetched_alluxio_hdfs)/lib/*"
for part in api runtime; do ALLUXIO_JARS+=":$hadoop/hadoop-client-$part-$HADOOP_VERSION.jar"; done
ALLUXIO_CLIENT_JAR=$(fetched_alluxio_client)/lib/alluxio-shaded-client-$ALLUXIO_VERSION.jar
export HADOOP_JARS ALLUXIO_JARS ALLUXIO_CLIENT_JAR

pytest=("$python" -m pytest -q -ra --durations=0 --durations-min=5 -p no:cacheprovider "$ROOT/integration-tests/cluster" "$@")
# In namespaces of their own the daemons keep conf/'s ports, meet nothing else, and end with the tests.
isolated=(unshare --map-root-user --net --mount --pid --fork --kill-child --mount-proc)
if "${isolated[@]}" ip link set lo up 2>/dev/null; then
  # A JVM keeps its counters in a file named after its process id, and warns if one outside has the same.
  own_counters='mkdir -p /tmp/hsperfdata_root && mount -t tmpfs -o mode=755 counters /tmp/hsperfdata_root'
  FIRESTEEL_ISOLATED=1 "${isolated[@]}" bash -c "ip link set lo up && $own_counters"' && "$@"; exit' - "${pytest[@]}"
else
  "${pytest[@]}"
fi
