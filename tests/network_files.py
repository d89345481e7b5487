"""What the tests of the network reader compare."""

# All of a model but its network.
REST_OF_MODEL = "[users]\n{}\nb = 2\nc = 1\n[leader]\nmu = 1\ns = 4\nt = 1\n"


def ties(network):
    entries = network.matrix.tocoo()
    return {(network.labels[i], network.labels[j]): g for i, j, g in zip(*entries.coords, entries.data, strict=True)}


def both_ways(listed):
    return {**listed, **{(second, first): g for (first, second), g in listed.items()}}
