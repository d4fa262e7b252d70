# Some needs differ among callers who all have the same key, as a visitor's language does. Each of them gets a
# *variant* of the entry. The entry under a key says which values tell them apart, and the key of a variant is made from
# those. That entry may in turn lead to further variants.

# A variant's key starts as the first entry's does.
variant_prefix <- function(key) {
  substr(key, 1L, 29L)
}

variant_key <- function(key, needs) {
  paste0(variant_prefix(key), substr(cache_key(key, needs$session, needs$code$hash), 1L, 16L))
}

has_variants <- function(entry) {
  !is.null(entry$needs$session) || !is.null(entry$needs$code)
}

# The needs that tell variants apart, as they would be for this caller.
present_needs <- function(needs, state, lookup) {
  if (!is.null(needs$session)) needs$session <- present_session_facts(needs$session, state)
  if (!is.null(needs$code)) needs$code["hash"] <- list(code_hash(needs$code$code, tracking_of(state, lookup$key)))
  needs
}

# The key of this caller's variant, or `NULL` if the entry is that variant.
next_variant <- function(entry, state, lookup) {
  needs <- if (has_variants(entry)) present_needs(entry$needs, state, lookup)
  if (!is.null(needs) && !identical(needs, entry$needs)) variant_key(lookup$key$key, needs)
}
