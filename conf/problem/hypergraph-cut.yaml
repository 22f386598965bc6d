family: hypergraph-cut
size: 200
