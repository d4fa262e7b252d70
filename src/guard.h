#ifndef CACHERS_GUARD_H
#define CACHERS_GUARD_H

#define R_NO_REMAP
#include <Rinternals.h>

void cachers_guard_init(void);

/* Runs `body`. If R jumps out of it, the jump is held and the result is 0. */
int cachers_guard(void (*body)(void *), void *data);

/* Ends a routine. If a jump is held, it goes on from here. */
SEXP cachers_finish(SEXP result);

/* Ends a held jump here. */
void cachers_drop_jump(void);

/* Where native code finds the package's functions. */
SEXP cachers_namespace(void);

/* Code that gives the value when it is evaluated. */
SEXP cachers_quoted(SEXP value);

/* Calls a function that the package's namespace can see. The arguments are not evaluated. */
SEXP cachers_call(const char *name, R_xlen_t count, const SEXP *arguments);

/* In keep.c. */
void cachers_keep_init(void);

/* In perform.c. */
void cachers_perform_init(void);

/* In environment.c. All but the first can jump. */
SEXP cachers_closure_environment(SEXP closure);
SEXP cachers_look_up(SEXP expression, SEXP environment, int inherits, SEXP absent);
R_xlen_t cachers_look_up_all(const SEXP *lists, R_xlen_t start, int inherits, int is_filling);
SEXP cachers_find_home(SEXP symbol, SEXP environment, int inherits);
SEXP cachers_active_function(SEXP symbol, SEXP home);

/* In view.c. All but the first can jump. */
void cachers_view_init(void);
SEXP cachers_make_lease(void);
SEXP cachers_make_view(SEXPTYPE type, void *data, R_xlen_t length, SEXP lease, SEXP dictionary);
SEXP cachers_make_mark(SEXP vector, SEXP place);

/* In recovery.c. */
typedef struct {
  SEXP (*work)(void *);
  void *data;
  /* While this points to a flag that is set, errors go on to the caller's handlers. It may be NULL. */
  const int *is_suspended;
  /* The frame of a running R function. If it is NULL, the attempt opens one. */
  SEXP frame;
  /* With a frame of the caller's: a list of one, which keeps the error alive while R leaves the work. */
  SEXP error_box;
  int failed;
  /* What the work gave, or its error. Nothing protects it. */
  SEXP result;
} Attempt;

/* Runs the work in the guard, and catches its error. */
int cachers_attempt(Attempt *attempt);

/* For .External2(), which passes the caller's frame. */
SEXP cachers_escapable(SEXP call, SEXP operator, SEXP arguments, SEXP frame);

#endif
