# lme4. A fit holds reference-class objects, whose pointers lead into the memory of their own fields.

adapter_lme4 <- function() {
  list(names = list(pointer_remaking_package = "lme4"))
}
