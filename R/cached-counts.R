# Counting the calls of a cached function, and remembering the last one's key for `explain()`.

note_hit <- function(state, memo, key) {
  state$hits <- state$hits + 1
  note_key(memo, key)
}

note_miss <- function(state, memo, key) {
  state$misses <- state$misses + 1
  if (!is.null(key)) {
    if (state$hits == 0 && is.null(memo$prepared$last_hit)) note_changes(state, memo, memo$last_key, key)
    note_key(memo, key)
  }
}

note_key <- function(memo, key) {
  memo$last_key <- key
  if (!is.null(memo$prepared$last_hit)) .Call(C_forget_last_hit, memo$prepared)
}
