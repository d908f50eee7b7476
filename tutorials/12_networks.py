r"""
12. Networks
============

A graph has a random walk of its own, so the same operators find its communities. This tutorial goes
from a file of edges to the communities of a real network. It then recovers a known graphon from one
graph that was sampled from it.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import transferops as to

# Knuth counted how often the characters of Les Misérables appear together. networkx ships the data.
file = Path(tempfile.mkdtemp(), "characters.csv")
nx.to_pandas_edgelist(nx.les_miserables_graph()).to_csv(file, index=False)
print(file.read_text()[:80])

# %%
# Communities
# -----------
#
# The summary says how the file was read, and why this number of clusters was chosen. In a shell,
# this is ``transferops graph characters.csv``, and ``--out results`` also writes a report.
# ``analyze_graph`` takes a networkx graph, a data frame or a sparse matrix directly too.

result = to.analyze_graph(to.read_graph(file))
print(result)

# %%
# With the nodes sorted by cluster, the edges gather in squares on the diagonal. The flows show
# where a step from each cluster ends.

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
to.plot.adjacency(result, ax=left)
to.plot.transition_matrix(result, ax=right)

# %%
# Results are by name. The memberships show who belongs to one group, and who stands between groups.

clustering = result.clustering
for name in ["Myriel", "Valjean", "Cosette", "Gavroche"]:
    print(f"{name:9} cluster {clustering.predict(name)}", clustering.memberships(name).round(2))

# %%
# The graphon from one graph
# --------------------------
#
# Each node of this graph has a position in [0, 1], and nodes are more often joined if they are
# near each other. The nodes are shuffled, so the matrix alone shows nothing of that.

truth = to.Graphon(lambda x, y: 0.05 + 0.7 * np.exp(-12 * (x - y) ** 2))
matrix, places = truth.sample_graph(600, rng=0, positions=True)
shuffled = np.random.default_rng(0).permutation(600)
matrix, places = matrix[np.ix_(shuffled, shuffled)], places[shuffled]
found = to.analyze_graph(matrix)

figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
to.plot.adjacency(found.graph, ax=axes[0, 0]).set_title("As given")
to.plot.adjacency(found, order="position", ax=axes[0, 1]).set_title("Sorted by position")
to.plot.graphon(truth, ax=axes[1, 0]).set_title("True graphon")
to.plot.graphon(found, ax=axes[1, 1]).set_title("Estimated graphon")

# %%
# A graph fixes its graphon only up to a rearrangement of [0, 1], so the positions may come out
# mirrored. The probabilities of the edges do not depend on that.

errors = found.probabilities() - truth(places[:, None], places)
print(f"Correlation with the true positions: {abs(np.corrcoef(found.positions, places)[0, 1]):.3f}")
print(f"Typical error of a probability: {np.sqrt(np.mean(errors**2)):.3f}")

# %%
# The estimate is an ordinary ``Graphon``. It goes into every operator, and samples new graphs.

for name, graphon in [("true", truth), ("estimated", found.graphon)]:
    values, density = to.Koopman(graphon).eig(3).values, graphon.sample_graph(300, rng=1).mean()
    print(f"{name:9} eigenvalues {values.round(3)}, density of a new graph {density:.3f}")

# %%
# Directed graphs
# ---------------
#
# Here no group has edges within itself: the first points to the second, the second to the third,
# and the third to the first. The singular functions of the walk find these groups and their cycle.

cycle = to.Graphon.blocks([[0, 0.2, 0.01], [0.01, 0, 0.2], [0.2, 0.01, 0]])
directed = to.analyze_graph(cycle.sample_graph(240, rng=0))
print(*directed.to_dict()["finding"], sep="\n")
to.plot.adjacency(directed)
