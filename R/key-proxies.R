#' Say how a class counts in a key
#'
#' @description
#' [cache_key()] and [cached()] compare an object by all that it holds. That is wrong for a class that keeps a pointer,
#' a counter or a private cache. Give such a class a method for `cache_key_proxy()`, which returns what should count in
#' the object's place.
#'
#' A package registers its method with `S3method(cachers::cache_key_proxy, myclass)` in its NAMESPACE, which does not
#' make it depend on cachers. In a script, define the method in the global environment.
#'
#' @details
#' Two objects have the same key if they have the same class and their proxies have the same key. So the proxy must
#' hold everything that could change a result. The method is called whenever a key is made, so it should be quick and
#' have no side effects. It takes the place of whatever cachers knows about the class.
#'
#' @param x An object.
#' @return Any value that [cache_key()] can take. The default method returns `x`.
#' @export
#' @examples
#' new_query <- function(sql) structure(list(sql = sql, created = Sys.time()), class = "query")
#' .S3method("cache_key_proxy", "query", function(x) x$sql)
#'
#' cache_key(new_query("select 1")) == cache_key(new_query("select 1"))
cache_key_proxy <- function(x) {
  UseMethod("cache_key_proxy")
}

#' @export
cache_key_proxy.default <- function(x) {
  x
}

has_proxy_method <- function(x) {
  names <- paste0("cache_key_proxy.", setdiff(oldClass(x), "default"), recycle0 = TRUE)
  for (name in names) {
    if (is.function(namespace$.__S3MethodsTable__.[[name]]) || is.function(globalenv()[[name]])) {
      return(TRUE)
    }
  }
  FALSE
}

# A method may well give the object back with less in it, and must not be called again for that.
own_proxy <- function(x) {
  proxy <- cache_key_proxy(x)
  if (is.environment(proxy) && has_proxy_method(proxy)) proxy <- by_name(as.list.environment(proxy, all.names = TRUE))
  list(oldClass(x), if (has_proxy_method(proxy)) unclass(proxy) else proxy)
}

# For an object with a class, or a pointer. Gives `list(kind, parts)`, or else as an adapter's `keys` do.
key_proxy <- function(x, visited) {
  if (has_proxy_method(x)) {
    return(list("proxy", own_proxy(x)))
  }
  kind <- c(intersect(class(x), known("keyed_class")), "external pointer")[[1L]]
  seen <- if (kind %in% known("changing_class")) seen_before(visited, x, kind)
  parts <- seen %||% (session$keys[[kind]] %||% function(x) FALSE)(x)
  if (is.list(parts)) list(kind, parts) else parts
}
