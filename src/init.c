/* Puts each routine behind a C function that lets a held jump go on once Rust has returned.
 * C cannot make functions, so there is a stock of them for each number of arguments. */

#include "guard.h"

#include <R_ext/Rdynload.h>
#include <R_ext/Visibility.h>

#define EIGHT(X, n, high) X(n, high##0) X(n, high##1) X(n, high##2) X(n, high##3) \
                          X(n, high##4) X(n, high##5) X(n, high##6) X(n, high##7)
/* The numbers are octal. */
#define STOCK(X, n) EIGHT(X, n, 00) EIGHT(X, n, 01) EIGHT(X, n, 02) EIGHT(X, n, 03) EIGHT(X, n, 04)
#define STOCK_LENGTH 40

#define LIST_1(type) type a
#define LIST_2(type) type a, type b
#define LIST_3(type) type a, type b, type c
#define LIST_4(type) type a, type b, type c, type d
#define LIST_5(type) type a, type b, type c, type d, type e

typedef void (*Function)(void);
static Function routines[5][STOCK_LENGTH];

#define DEFINE(n, i)                                                              \
  static SEXP front_##n##_##i(LIST_##n(SEXP)) {                                   \
    return cachers_finish(((SEXP(*)(LIST_##n(SEXP)))routines[n - 1][i])(LIST_##n())); \
  }
STOCK(DEFINE, 1) STOCK(DEFINE, 2) STOCK(DEFINE, 3) STOCK(DEFINE, 4) STOCK(DEFINE, 5)

#define NAME(n, i) (Function) front_##n##_##i,
static const Function fronts[5][STOCK_LENGTH] = {
  {STOCK(NAME, 1)}, {STOCK(NAME, 2)}, {STOCK(NAME, 3)}, {STOCK(NAME, 4)}, {STOCK(NAME, 5)}
};

/* What R is to call in place of `routine`. NULL if the stock has none. */
Function cachers_front(Function routine, int argument_count) {
  for (int i = 0; argument_count >= 1 && argument_count <= 5 && i < STOCK_LENGTH; i++) {
    Function *place = &routines[argument_count - 1][i];
    if (*place == NULL || *place == routine) {
      *place = routine;
      return fronts[argument_count - 1][i];
    }
  }
  return NULL;
}

SEXP cachers_shortcut(SEXP state, SEXP frame);

/* The body of a cached function: `.External2(C_enter, holder, ...)`. A hit ends here, without the time that another
 * R function would take. Anything else goes on in R, once Rust has returned. */
static SEXP enter(SEXP call, SEXP operator, SEXP arguments, SEXP frame) {
  (void)call;
  (void)operator;
  SEXP holder = CADR(arguments);
  /* In format version 3, a function holds the state itself. */
  SEXP state = TYPEOF(holder) == CLOSXP ? cachers_closure_environment(holder) : holder;
  SEXP lookup = PROTECT(cachers_finish(cachers_shortcut(state, frame)));
  SEXP result;
  if (Rf_xlength(lookup) == 1) {
    /* Evaluating a constant makes the result visible. */
    Rf_eval(R_NilValue, frame);
    result = VECTOR_ELT(lookup, 0);
  } else {
    SEXP function = PROTECT(Rf_findFun(Rf_install("finish_call"), cachers_namespace()));
    result = Rf_eval(PROTECT(Rf_lang3(function, state, lookup)), frame);
    UNPROTECT(2);
  }
  UNPROTECT(1);
  return result;
}

/* `.External2(C_evaluate, code, environment)`. Unlike eval(), it adds no frame, and takes next to no stack. */
static SEXP evaluate(SEXP call, SEXP operator, SEXP arguments, SEXP frame) {
  (void)call;
  (void)operator;
  (void)frame;
  return Rf_eval(CADR(arguments), CADDR(arguments));
}

/* `.External2(C_unlock, symbol, environment)`, for a variable that is locked again at once. */
static SEXP unlock(SEXP call, SEXP operator, SEXP arguments, SEXP frame) {
  (void)call;
  (void)operator;
  (void)frame;
  R_unLockBinding(CADR(arguments), CADDR(arguments));
  return R_NilValue;
}

/* `.External2(C_swap, symbols, homes, old, new)`, with four lists of one length. Each variable that holds its old
 * function gets the new one, even if it is locked. No interrupt can come in between. */
static SEXP swap(SEXP call, SEXP operator, SEXP arguments, SEXP frame) {
  (void)call;
  (void)operator;
  (void)frame;
  SEXP symbols = CADR(arguments), homes = CADDR(arguments), old = CADDDR(arguments), new = CAD4R(arguments);
  for (R_xlen_t i = 0; i < Rf_xlength(symbols); i++) {
    SEXP symbol = VECTOR_ELT(symbols, i), home = VECTOR_ELT(homes, i);
    if (cachers_look_up(symbol, home, FALSE, R_NilValue) != VECTOR_ELT(old, i)) continue;
    int is_locked = R_BindingIsLocked(symbol, home);
    R_unLockBinding(symbol, home);
    Rf_defineVar(symbol, VECTOR_ELT(new, i), home);
    if (is_locked) R_LockBinding(symbol, home);
  }
  return R_NilValue;
}

int cachers_register(DllInfo *dll);

attribute_visible void R_init_cachers(DllInfo *dll) {
  static const R_ExternalMethodDef externals[] = {
    {"attempt", (DL_FUNC)(Function)cachers_escapable, 1},
    {"enter", (DL_FUNC)(Function)enter, 2},
    {"evaluate", (DL_FUNC)(Function)evaluate, 2},
    {"swap", (DL_FUNC)(Function)swap, 4},
    {"unlock", (DL_FUNC)(Function)unlock, 2},
    {NULL, NULL, 0}
  };
  cachers_guard_init();
  cachers_keep_init();
  cachers_perform_init();
  cachers_view_init();
  if (!cachers_register(dll)) Rf_error("init.c has no front for a routine. This is a bug in cachers.");
  R_registerRoutines(dll, NULL, NULL, NULL, externals);
  R_forceSymbols(dll, TRUE);
}
