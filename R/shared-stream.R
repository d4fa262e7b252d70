# The R side of stream.c.

# An error while serializing returns from this frame.
escapable <- function(work) .External2(C_attempt, work)

# The bytes of C stack that are left. R may not know, as when there is no limit.
stack_room <- function() {
  stack <- Cstack_info()
  if (anyNA(stack[1:2])) 2^30 else stack[["size"]] - stack[["current"]]
}
