# What Rust asks of R while it sizes the environments in an entry: see `inspect/held_size.rs` and `inspect/alive.rs`.

# Weak references to environments that were seen around a running function, the latest first.
scopes <- new.env(parent = emptyenv())

scopes_in_use <- function() {
  list(sys.frames(), scopes$remembered, list(namespace, .getNamespace("cachem")))
}

remember_scope <- function(env) {
  scopes$remembered <- c(list(rlang::new_weakref(env)), utils::head(scopes$remembered, 63L))
}

# The values of the variables, and the functions and quosures that stand for active and lazy ones.
environment_contents <- function(env) {
  names <- ls(envir = env, all.names = TRUE, sorted = FALSE)
  is_deferred <- are_deferred(names, env)
  list(mget(names[!is_deferred], env), if (any(is_deferred)) bindings_in(env, names[is_deferred], promise_code))
}

are_deferred <- function(names, env) {
  is_active <- are_active(names, env)
  is_active | are_lazy(names, env, is_active)
}
