"""AequilibraE's optimal strategies on the same network, as an oracle and as a peer for speed.

AequilibraE is imported only when a `Peer` is made. So a release that moves its classes fails the
tests that ask for it, and no others.
"""

from collections import defaultdict
from math import inf

import numpy as np
import pandas as pd

import plain


class Peer:
    def __init__(self, instance, network, model, graph=None):
        from aequilibrae.paths import HyperpathGenerating

        self.instance = instance
        self.edges, vertices = graph or plain.strategy_graph(instance, network, model)
        table = pd.DataFrame(
            [edge[:4] for edge in self.edges], columns=["tail", "head", "trav_time", "freq"]
        )
        # It takes the wait to be 1 / Σf.
        table["freq"] /= 30 * model.wait_weight
        nodes = np.arange(instance.size)
        self.generator = HyperpathGenerating(
            table, o_vert_ids=nodes, d_vert_ids=nodes, nodes_to_indices=np.arange(vertices)
        )
        self.origins, self.destinations = (
            ends.astype(np.uint32) for ends in np.nonzero(instance.trips_per_hour)
        )

    def costs_to(self, destination):
        self.generator.run(destination, destination, 0.0)
        costs = self.generator.u_i_vec[: self.instance.size]
        return np.where(costs > 1e9, inf, costs)

    def assign(self):
        trips = self.instance.trips_per_hour[self.origins, self.destinations]
        self.generator.assign(self.origins, self.destinations, trips, threads=1)

    def loads(self):
        """By (row, hop), after `assign`."""
        loads = defaultdict(float)
        for edge, volume in zip(self.edges, self.generator._edges["volume"], strict=True):
            if edge[4]:
                loads[edge[4]] += volume
        return loads
