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

typedef struct {
  SEXP call;
  SEXP frame;
  SEXP outcome;
} Trial;

static SEXP evaluate_trial(void *data) {
  Trial *trial = data;
  return SET_VECTOR_ELT(trial->outcome, 0, Rf_eval(trial->call, trial->frame));
}

/* Starts to return from the frame. The guard holds that jump, and it is then dropped. */
static SEXP end_trial(SEXP error, void *data) {
  Trial *trial = data;
  SET_VECTOR_ELT(trial->outcome, 1, error);
  SEXP leave = PROTECT(Rf_lang1(Rf_eval(Rf_install("return"), R_BaseEnv)));
  Rf_eval(leave, trial->frame);
  UNPROTECT(1);
  return R_NilValue;
}

static void run_trial(void *data) {
  R_withCallingErrorHandler(evaluate_trial, data, end_trial, data);
}

/* Evaluates a call in the frame of a running function, and puts its value or its error into the list
 * `outcome`. It does what tryCatch() would, in a tenth of the time. Gives 0 if it holds another jump. */
int cachers_try(SEXP call, SEXP frame, SEXP outcome) {
  Trial trial = {call, frame, outcome};
  if (!cachers_guard(run_trial, &trial) && VECTOR_ELT(outcome, 1) != R_NilValue) jump_is_held = 0;
  return !jump_is_held;
}
