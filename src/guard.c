/* Every call into R that can jump (an error, an interrupt, a restart) runs inside this guard, so
 * that no jump crosses a Rust frame. The jump is held while Rust returns, and then goes on. */

#include "guard.h"

#include <setjmp.h>

static SEXP continuation;
static int jump_is_held;

typedef struct {
  void (*body)(void *);
  void *data;
  jmp_buf escape;
} Guarded;

void cachers_guard_init(void) {
  continuation = R_MakeUnwindCont();
  R_PreserveObject(continuation);
}

static SEXP run_body(void *data) {
  Guarded *guarded = data;
  guarded->body(guarded->data);
  /* A real result would stay alive in the continuation. */
  return R_NilValue;
}

static void hold_jump(void *data, Rboolean jumped) {
  if (jumped) longjmp(((Guarded *)data)->escape, 1);
}

int cachers_guard(void (*body)(void *), void *data) {
  /* There is one continuation, and another call would overwrite the jump in it. */
  if (jump_is_held) return 0;
  Guarded guarded;
  guarded.body = body;
  guarded.data = data;
  if (setjmp(guarded.escape)) {
    jump_is_held = 1;
    return 0;
  }
  R_UnwindProtect(run_body, &guarded, hold_jump, &guarded, continuation);
  return 1;
}

SEXP cachers_finish(SEXP result) {
  if (jump_is_held) {
    jump_is_held = 0;
    R_ContinueUnwind(continuation);
  }
  return result;
}

void cachers_drop_jump(void) {
  jump_is_held = 0;
}

static void run_aside(void *data) {
  Guarded *guarded = data;
  continuation = PROTECT(R_MakeUnwindCont());
  guarded->body(guarded->data);
  UNPROTECT(1);
}

/* Runs Rust code that may call R even while a jump is held. That jump stays, and a new one is dropped. */
void cachers_clean_up(void (*body)(void *), void *data) {
  Guarded guarded = {.body = body, .data = data};
  SEXP held = continuation;
  int was_held = jump_is_held;
  jump_is_held = 0;
  R_ToplevelExec(run_aside, &guarded);
  continuation = held;
  jump_is_held = was_held;
}

static SEXP namespace;

void cachers_set_namespace(SEXP environment) {
  R_PreserveObject(environment);
  namespace = environment;
}

SEXP cachers_namespace(void) {
  return namespace;
}

SEXP cachers_quoted(SEXP value) {
  return Rf_isVector(value) ? value : Rf_lang2(R_QuoteSymbol, value);
}

SEXP cachers_call(const char *name, R_xlen_t count, const SEXP *arguments) {
  SEXP call = PROTECT(Rf_lcons(Rf_install(name), R_NilValue));
  SEXP last = call;
  for (R_xlen_t i = 0; i < count; i++) {
    last = SETCDR(last, Rf_cons(cachers_quoted(arguments[i]), R_NilValue));
  }
  SEXP result = Rf_eval(call, namespace);
  UNPROTECT(1);
  return result;
}
