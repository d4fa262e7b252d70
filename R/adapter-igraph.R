# igraph's graphs, and sequences of their vertices or edges.

adapter_igraph <- function() {
  tied <- function(x) list(reason = "graph", subject = "vertices or edges")
  list(
    names = list(self_contained_class = "igraph", stateless_class = "igraph", tied_class = c("igraph.vs", "igraph.es")),
    keys = list(
      igraph = only_if(is.list, graph_parts), igraph.vs = graph_sequence_parts, igraph.es = graph_sequence_parts
    ),
    refusals = list(igraph.vs = tied, igraph.es = tied),
    reasons = c(
      graph = "Its result holds %s, which only this very graph accepts. Give back `igraph::as_ids()` of them."
    )
  )
}

# The size, the direction, the two ends of each edge, and the attributes. The rest are indexes and an identity.
graph_parts <- function(graph) {
  list(class(graph), .subset(graph, c(1:4, 9L)))
}

# Some of a graph's vertices or edges. They refer to it weakly.
graph_sequence_parts <- function(sequence) {
  reference <- attr(sequence, "env", exact = TRUE)
  if (rlang::is_weakref(reference)) {
    attributes(sequence)[c("env", "graph")] <- NULL
    list(unclass(sequence), rlang::wref_key(reference)$me)
  }
}
