# What a call changes among its own inputs. A counter or a log does not matter, and nor does the filling of an empty
# place. Such a place is *pinned*: it goes on counting by the value that it had before. `dependencies/changes.rs` judges them.

# Gives the problem, if the call has made a change that does matter.
pin_changes <- function(memo, key, needs) {
  changes <- .Call(C_changes, key$code)
  if (!is.null(changes$changed)) {
    return(list(reason = "changed", subject = changes$changed))
  }
  if (length(changes$pins) > 0L && is.null(needs$problem)) {
    memo$pins <- c(memo$pins, changes$pins)
    if (any(vapply(changes$pins, is_filling, NA))) {
      inputs <- if (changes$is_for_arguments) key$inputs else memo$filling$inputs
      memo$filling <- list(hashes = key$code_hashes, inputs = inputs, needs = needs)
    }
  }
  NULL
}

is_filling <- function(pin) {
  !is.null(pin$filling)
}

# The terms for the next plan.
standing_pins <- function(memo) {
  if (length(memo$pins) > 0L) {
    standing <- .Call(C_standing_pins, memo$pins)
    memo$pins <- standing$pins
    if (!any(vapply(memo$pins, is_filling, NA))) memo$filling <- NULL
    # Whoever empties such a place wants it to be loaded anew.
    if (standing$has_emptied) memo$salt <- .Call(C_random_text, 32L)
  }
  list(pins = memo$pins, salt = memo$salt)
}

# A filling only stands for an empty place while a call would fill in the same. Tells whether the key is outdated.
drop_outdated_fillings <- function(memo, key) {
  filling <- memo$filling
  is_outdated <- !is.null(key) &&
    (!identical(key$code_hashes, filling$hashes) || !identical(filling$inputs %||% key$inputs, key$inputs))
  if (is_outdated) {
    list2env(list(pins = Filter(Negate(is_filling), memo$pins), filling = NULL, is_outdated = TRUE), memo)
  }
  is_outdated
}
