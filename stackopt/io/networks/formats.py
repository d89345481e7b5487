"""The registry of network formats.

A format is a module with `recognizes(source) -> bool` and `read(source, options) -> Listing`, and with the
`OPTIONS` that it honours. The first that recognizes a file reads it, so binary formats come first and plain tables
last.
"""

from stackopt.io.networks import foreign, gml, matlab, matrix_market, node_link, npz, pajek, tabular, ucinet, xml_graphs

FORMATS = (npz, matlab, matrix_market, foreign, node_link, xml_graphs, pajek, gml, ucinet, tabular)
