"""What the tests of the network reader compare."""


def ties(network):
    entries = network.matrix.tocoo()
    return {(network.labels[i], network.labels[j]): g for i, j, g in zip(*entries.coords, entries.data, strict=True)}


def both_ways(listed):
    return {**listed, **{(second, first): g for (first, second), g in listed.items()}}
