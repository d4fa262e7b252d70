# The pages whose examples differ when cached, by the limit of `cached()` that they meet. They still run, and their
# calls count in the hit rate.
limits <- list(
  "a hit does not change the state of R or of a package" = c(
    "base:bindenv", "base:ns-load", "base:gettext", "data.table:setNumericRounding"
  ),
  "the state of R or of a package is not tracked" = c(
    "base:conflicts", "base:taskCallbackNames", "base:zpackages", "ggplot2:theme_get"
  ),
  "compiled code changes a value in place" = c("lme4:modular", "Matrix:chol", "Matrix:Cholesky"),
  "the result tells how a value lies in memory" = c(
    "data.table:truelength", "igraph:as.directed", "igraph:reverse_edges"
  ),
  "the example shows the number of a connection, of which a miss uses one" = c(
    "base:connections", "base:rawConnection", "base:textconnections"
  ),
  "the example prints calls, frames, addresses or times" = c(
    "base:args", "base:eval", "base:ns-internal", "data.table:froll"
  ),
  "the encoding of a string is not tracked" = "base:Encoding",
  "an argument is evaluated even if it is not used" = "base:char.expand",
  "arguments that draw are evaluated in the order of the formals" = "Matrix:spMatrix",
  "a hit gives a copy of an environment" = "utils:warnErrList",
  "a hash table's order goes by the addresses of its keys" = "utils:hashtab",
  "the example looks at the cached function itself" = c(
    "base:is.function", "base:make.unique", "lme4:nloptwrap", "Matrix:symmpart", "utils:str"
  )
)

# `NA` for a page that meets none.
limit_of <- function(package, page) {
  rep(names(limits), lengths(limits))[match(paste0(package, ":", page), unlist(limits))]
}
