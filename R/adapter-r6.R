# R6 classes and objects. An object is an environment, whose fields count as those of any other do.

adapter_r6 <- function() {
  list(
    names = list(cloner = "clone"),
    keys = list(R6ClassGenerator = only_if(is.environment, generator_parts)),
    views = list(R6ClassGenerator = function(x, is_whole, visited) {
      if (is.environment(x)) {
        watch_view(visited, function() list(as.list.environment(x), x$get_inherit()))
        generator_parts(x)
      }
    })
  )
}

generator_parts <- function(generator) {
  at_home <- function(methods) {
    lapply(methods[names(methods) != "clone"], function(method) `environment<-`(method, generator$parent_env))
  }
  list(
    generator$classname, generator$public_fields, generator$private_fields, generator$get_inherit(),
    at_home(generator$public_methods), at_home(generator$private_methods), at_home(generator$active)
  )
}

# R6's `clone()` is the same everywhere, and would seem to reach all the variables around the class.
own_names <- function(env) {
  setdiff(names_in(env), if (binds(env, ".__enclos_env__")) "clone")
}

# The environment of an object's methods. Only they look above it.
is_enclosure <- function(bindings) {
  inherits(bindings[["self"]], "R6") && all(names(bindings) %in% c("self", "private", "super", ".__active__"))
}

# An environment with another class may be anything, as a pointer's holder is.
is_plain_store <- function(env) {
  !is.object(env) || inherits(env, "R6")
}

private_fields <- function(env) {
  .subset2(.subset2(env, ".__enclos_env__"), "private")
}
