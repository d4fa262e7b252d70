# Large values that several parts use.

sampled_diamonds <- function(rows) {
  diamonds <- as.data.frame(ggplot2::diamonds)
  table <- diamonds[sample.int(nrow(diamonds), rows, replace = TRUE), ]
  rownames(table) <- NULL
  table
}

nested_records <- function(count) {
  lapply(seq_len(count), function(id) {
    list(id = id, name = paste0("item-", id), tags = sample(letters, 3), place = list(x = stats::runif(1), y = id / 7))
  })
}
