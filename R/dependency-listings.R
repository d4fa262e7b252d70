# Folders that a call has listed. A listing is checked by taking it again. An adapter's `listers` say how: each has the
# `arguments` that matter, and `list(folder, ...)`, which gives whole paths.
#
# Stored: a list of `list(lister, arguments, path, origin, names)`, with `path` and `origin` as for a file.

dependency_listings <- function() {
  list(
    record = function(miss, events, rows) {
      if (!is.null(events) && !miss$storage$ignores_files) {
        listing_facts(events, rows, folder_of_call(miss), miss$state$cache)
      }
    },
    check = function(listings, state, lookup) {
      if (state$files) file_label(unlist(lapply(listings, listing_changes, cache_folders(state$cache))))
    },
    describe = function(listings) sprintf("the listing of `%s`", printable(vapply(listings, `[[`, "", "path"))),
    inherit = function(listings, state, lookup) lapply(listings, inherit_listing)
  )
}

# What all the paths of a listing start with.
listing_root <- function(lister, path) {
  root <- if (lister == "Sys.glob") sub("/[^/]*([*?[].*)?$", "", path, useBytes = TRUE) else path
  paste0(sub("/$", "", root, useBytes = TRUE), "/")
}

# The names below the folder at the absolute `path`, without what caches keep there.
listed_names <- function(lister, path, found, cache_folders) {
  root <- listing_root(lister, path)
  inside <- cache_folders[startsWith(cache_folders, root)]
  is_cached <- are_entry_files(found) | found %in% inside | are_within(found, paste0(inside, "/", recycle0 = TRUE))
  found <- found[!is_cached]
  without_prefix(replace(found, found == path, "."), root)
}

cache_folders <- function(cache) {
  on_disk <- Filter(function(leaf) inherits(leaf, "cache_disk"), leaves_of(cache))
  absolute_paths(unlist(lapply(on_disk, function(leaf) method_of(leaf, "info")()$dir)))
}

# `rows` are the call's uses of files.
listing_facts <- function(events, rows, folder, cache) {
  folders <- cache_folders(cache)
  is_aside <- function(event) {
    are_scratch(event$path, rows) || (isTRUE(event$is_late) && event$path == temporary_folder())
  }
  events <- Filter(Negate(is_aside), events)
  unique(lapply(events, function(event) {
    found <- if (isTRUE(event$is_late)) absolute_paths(listed_paths(event, event$path)) else event$found
    found <- found[!are_scratch(found, rows)]
    names <- listed_names(event$lister, event$path, found, folders)
    c(event[c("lister", "arguments")], stored_places(event, folder), list(names = names))
  }))
}

# The paths that have appeared in the listing, or have left it.
listing_changes <- function(listing, cache_folders) {
  changes_at <- function(place) {
    found <- listed_paths(listing, place)
    # The usual case, without the time that tidying each path takes.
    if (identical(found, paste0(listing_root(listing$lister, place), listing$names, recycle0 = TRUE))) {
      return(NULL)
    }
    names <- listed_names(listing$lister, absolute_paths(place), absolute_paths(found), cache_folders)
    changed <- c(setdiff(names, listing$names), setdiff(listing$names, names))
    paste0(listing_root(listing$lister, listing$path), changed, recycle0 = TRUE)
  }
  # As for a file, a copy of the project must agree with the original too.
  has_moved <- nzchar(listing$origin) && listing$origin != getwd() && dir.exists(listing$origin)
  c(changes_at(present_places(listing)), if (has_moved) changes_at(paste0(listing$origin, "/", listing$path)))
}

inherit_listing <- function(listing) {
  place <- places_of(present_places(listing))[c("given", "path", "base")]
  found <- absolute_paths(paste0(listing_root(listing$lister, place$path), listing$names, recycle0 = TRUE))
  add_event(c(list(kind = "listings", found = found), listing[c("lister", "arguments")], place))
}
