/* Going on after an R error. */

#include "guard.h"

/* Catching errors with R_tryCatchError() takes longer than all the rest of a small hit. So the
 * work runs inside the R function `escapable()`, and a calling handler returns from that. */
static SEXP escape(SEXP condition, void *data) {
  Attempt *attempt = data;
  if (attempt->is_suspended != NULL && *attempt->is_suspended) return R_NilValue;
  attempt->failed = 1;
  SEXP call = PROTECT(Rf_lang2(Rf_install("return"), condition));
  Rf_eval(call, attempt->frame);
  UNPROTECT(1);
  return R_NilValue;
}

SEXP cachers_escapable(SEXP call, SEXP operator, SEXP arguments, SEXP frame) {
  (void)call;
  (void)operator;
  SEXP pointer = CADR(arguments);
  Attempt *attempt = R_ExternalPtrAddr(pointer);
  if (attempt == NULL) Rf_error("there is no work to attempt");
  R_ClearExternalPtr(pointer);
  attempt->frame = frame;
  return R_withCallingErrorHandler(attempt->work, attempt->data, escape, attempt);
}

static void run_attempt(void *data) {
  Attempt *attempt = data;
  SEXP pointer = PROTECT(R_MakeExternalPtr(attempt, R_NilValue, R_NilValue));
  attempt->result = cachers_call("escapable", 1, &pointer);
  UNPROTECT(1);
}

int cachers_attempt(Attempt *attempt) {
  return cachers_guard(run_attempt, attempt);
}

typedef struct {
  void (*run)(void *);
  void *data;
} RustWork;

static SEXP run_rust(void *data) {
  RustWork *work = data;
  work->run(work->data);
  return cachers_finish(R_NilValue);
}

/* Runs Rust code, and sets `error` to the condition if R raises one in it. Gives 0 if it holds another jump. */
int cachers_catch(void (*run)(void *), void *data, SEXP *error) {
  RustWork work = {run, data};
  Attempt attempt = {.work = run_rust, .data = &work};
  if (!cachers_attempt(&attempt)) return 0;
  if (attempt.failed) *error = attempt.result;
  return 1;
}
