# What differs between the keys of two calls. `cached/call.rs` lists the fields of a key.

part_hashes <- function(plan, hashes = plan$hashes) {
  `names<-`(as.character(hashes), make.unique(as.character(plan$labels), " "))
}

input_labels <- function(arguments, key) {
  names <- arguments$input_names
  c(
    ifelse(names %in% arguments$names, argument_label(names), names),
    if (key$code$is_indirect) "what the arguments name",
    if (key$has_settings) "contrasts or the kind of random generator"
  )
}

input_hashes <- function(arguments, key) {
  hashes <- apply(matrix(as.character(key$inputs), 16L), 2L, paste, collapse = "")
  `names<-`(as.character(hashes), input_labels(arguments, key)[seq_along(hashes)])
}

# The names under which two vectors of hashes differ.
differences <- function(before, now) {
  names <- union(names(now), names(before))
  is_same <- before[names] == now[names]
  as.character(names[is.na(is_same) | !is_same])
}

argument_label <- function(name) {
  sprintf("argument `%s`", name)
}
