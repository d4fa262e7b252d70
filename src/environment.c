/* Reading environments and closures, for which R 4.5 has a new API. */

#include "guard.h"

#include <Rversion.h>

#if R_VERSION < R_Version(4, 5, 0)
#define R_ParentEnv ENCLOS
#define R_ClosureFormals FORMALS
#define R_ClosureEnv CLOENV
#define R_ClosureBody BODY

static SEXP R_getVarEx(SEXP symbol, SEXP environment, Rboolean inherits, SEXP absent) {
  SEXP value = inherits ? Rf_findVar(symbol, environment) : Rf_findVarInFrame(environment, symbol);
  return value == R_UnboundValue ? absent : TYPEOF(value) == PROMSXP ? Rf_eval(value, environment) : value;
}
#endif

/* These four cannot jump on an object of the right type. */
SEXP cachers_parent_environment(SEXP environment) {
  return environment == R_EmptyEnv ? R_NilValue : R_ParentEnv(environment);
}

SEXP cachers_closure_body(SEXP closure) {
  return R_ClosureBody(closure);
}

SEXP cachers_closure_formals(SEXP closure) {
  return R_ClosureFormals(closure);
}

SEXP cachers_closure_environment(SEXP closure) {
  return R_ClosureEnv(closure);
}

/* The value of a variable, or of a call. A variable that is not there gives `absent`. */
SEXP cachers_look_up(SEXP expression, SEXP environment, int inherits, SEXP absent) {
  if (TYPEOF(expression) != SYMSXP) return Rf_eval(expression, environment);
  return R_getVarEx(expression, environment, inherits ? TRUE : FALSE, absent);
}

/* Takes lists of symbols, environments and values. It fills the last, or finds the next one that no longer
 * holds. The list of symbols stands for a variable that is not there. */
R_xlen_t cachers_look_up_all(const SEXP *lists, R_xlen_t start, int inherits, int is_filling) {
  R_xlen_t i = start;
  for (R_xlen_t count = XLENGTH(lists[0]); i < count; i++) {
    SEXP value = cachers_look_up(VECTOR_ELT(lists[0], i), VECTOR_ELT(lists[1], i), inherits, lists[0]);
    if (is_filling) SET_VECTOR_ELT(lists[2], i, value);
    if (value != VECTOR_ELT(lists[2], i)) break;
  }
  return i;
}

/* The environment that has the variable, or NULL. Nothing is evaluated. */
SEXP cachers_find_home(SEXP symbol, SEXP environment, int inherits) {
  /* Native code can make an environment whose parent is NULL. */
  for (; environment != R_EmptyEnv && environment != R_NilValue; environment = R_ParentEnv(environment)) {
    if (R_existsVarInFrame(environment, symbol)) return environment;
    if (!inherits) break;
  }
  return R_NilValue;
}

SEXP cachers_active_function(SEXP symbol, SEXP home) {
  return R_BindingIsActive(symbol, home) ? R_ActiveBindingFunction(symbol, home) : R_NilValue;
}
