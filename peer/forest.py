"""What users would run to find anomalies in CIDDS-001's flows: scikit-learn's isolation forest.

usage: forest.py QUIET LATER [--hosts]
It learns from the first 85% of QUIET, and the rest set the threshold for 1% false alarms. With --hosts each flow gets
what its source and its destination did in the last 10, 60 and 600 seconds.
Prints the share of each label of LATER that is flagged.
"""

import json
import sys
from collections import Counter, deque

import numpy as np
import pandas as pd
from sklearn.ensemble import IsolationForest


def recent(rows: pd.DataFrame, own: str, other: str, horizon: int) -> np.ndarray:
    """For each flow, its host's flows, bytes, peers and ports within the horizon."""
    seconds = (pd.to_datetime(rows.first_seen) - pd.Timestamp(0)).dt.total_seconds()
    hosts: dict[str, tuple[deque[tuple[float, int, str, int]], Counter[str], Counter[int], list[int]]] = {}
    found = []
    for now, host, size, peer, port in zip(seconds, rows[own], rows.bytes, rows[other], rows.dst_port, strict=True):
        flows, peers, ports, total = hosts.setdefault(host, (deque(), Counter(), Counter(), [0]))
        flows.append((now, size, peer, port))
        peers[peer], ports[port], total[0] = peers[peer] + 1, ports[port] + 1, total[0] + size
        while flows[0][0] <= now - horizon:
            _, size, peer, port = flows.popleft()
            peers[peer], ports[port], total[0] = peers[peer] - 1, ports[port] - 1, total[0] - size
            if not peers[peer]:
                del peers[peer]
            if not ports[port]:
                del ports[port]
        found.append((len(flows), total[0], len(peers), len(ports)))
    return np.array(found)


def inputs(rows: pd.DataFrame, with_hosts: bool) -> np.ndarray:
    columns = [rows[["duration", "src_port", "dst_port", "packets", "bytes"]].to_numpy("float64")]
    columns += [rows[["proto"]].to_numpy() == np.array(["TCP", "UDP", "ICMP"])]
    for own, other in [("src_ip", "dst_ip"), ("dst_ip", "src_ip")] * with_hosts:
        columns += [recent(rows, own, other, horizon) for horizon in (10, 60, 600)]
    return np.log1p(np.hstack(columns))


def main(quiet_file: str, later_file: str, with_hosts: bool) -> None:
    later = pd.read_csv(later_file)
    quiet = inputs(pd.read_csv(quiet_file), with_hosts)
    cut = int(0.85 * len(quiet))
    forest = IsolationForest(n_estimators=200, random_state=1).fit(quiet[:cut])
    flagged = forest.score_samples(inputs(later, with_hosts)) < np.quantile(forest.score_samples(quiet[cut:]), 0.01)
    print(json.dumps(pd.Series(flagged).groupby(later.label).mean().to_dict()))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], "--hosts" in sys.argv[3:])
