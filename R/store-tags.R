#' Throw out results by tag
#'
#' @description
#' A *tag* is a label that you put on cached results, such as a customer's name. When that customer's data changes,
#' `cache_invalidate()` throws out all results with the tag, and leaves the others.
#'
#' ```r
#' sales <- cached(get_sales, cache, tags = ~ c("sales", customer))
#' sales(customer = "acme")
#' cache_invalidate(cache, "acme") # The next call for acme computes again.
#' ```
#'
#' For Shiny's `bindCache()` or for memoise, put `tag_key()` into the key. It changes whenever one of its tags is
#' invalidated.
#'
#' ```r
#' renderPlot(plot_sales("acme", input$year)) |>
#'   bindCache(input$year, tag_key(cache, "acme"))
#' ```
#'
#' @details
#' `cache_invalidate()` is quick however many results there are, because it does not look for them. They stay in the
#' cache, and are never used again. Results that were built on them end too, and a computation that is under way
#' is not stored.
#'
#' Other processes see the change at once. With a memory layer over a server, that takes up to a second. If the cache is
#' out of order, you get an error. A read-only cache ignores the call, as it does any change.
#'
#' Invalidating a tag does not make Shiny run an output again. It takes effect when the output next runs.
#'
#' The cache keeps a small record for each tag, which `keys()` and `size()` do not show. If that record is lost, the
#' tag's results are computed again. A cache from 'cachem' holds the record as an ordinary entry.
#'
#' @param cache A cache. For the results of [cached()], it is the one that the tagged function uses.
#' @param tags The tags, as text. Numbers, dates and factors count as the text that they stand for.
#' @return `cache_invalidate()` returns `TRUE`, invisibly. `tag_key()` returns a string that is a valid key.
#' @export
#' @examples
#' cache <- cache_mem()
#' power <- function(cylinders) sum(mtcars$hp[mtcars$cyl == cylinders])
#' total <- cached(power, cache, tags = ~ paste("cars", cylinders))
#' total(4)
#' total(6)
#' cache_invalidate(cache, "cars 4")
#' cache_of(total)$exists(4)
#' cache_of(total)$exists(6)
#'
#' before <- tag_key(cache, "cars 6")
#' cache_invalidate(cache, "cars 6")
#' tag_key(cache, "cars 6") == before
cache_invalidate <- function(cache, tags) {
  handle <- checked_handle(cache)
  names <- tag_records(check_tags(tags))
  for (name in c(names, if (length(names) > 0L) any_tag_record)) .Call(C_throw_out, handle, name, NULL)
  invisible(TRUE)
}

#' @rdname cache_invalidate
#' @export
tag_key <- function(cache, tags) {
  handle <- checked_handle(cache)
  names <- sort(tag_records(check_tags(tags)), method = "radix")
  if (session$depth > 0) session$kinds$sources$note_tags(names, cache)
  # Without a record, nothing would tell that the tag has changed.
  cache_key(names, lapply(names, function(name) .Call(C_ids_of_logs, handle, name) %||% .Call(C_random_text, 32L)))
}

checked_handle <- function(cache) {
  if (!is_cache_like(cache)) stop_argument("cache", "a cache, with `get` and `set` methods", cache)
  handle_of(cache)
}

check_tags <- function(tags, expected = "text") {
  is_valid <- is_tag_vector(tags) && !is.logical(tags) && !anyNA(tags)
  if (!is_valid) stop_argument("tags", paste(expected, "with no `NA`"), tags)
  tag_texts(tags)
}

is_tag_vector <- function(x) {
  is.null(x) || (is.atomic(x) && !is.raw(x))
}

# `as.character()` spells 100000 and 100000L differently.
tag_texts <- function(tags) {
  is_whole <- if (is.double(tags) && !is.object(tags)) is.finite(tags) & tags == trunc(tags) else FALSE
  texts <- paste(as.character(tags))
  if (any(is_whole)) texts[is_whole] <- sprintf("%.0f", tags[is_whole])
  unique(texts)
}
