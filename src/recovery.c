/* Catching an R error. Native code has this one way.
 *
 * R_tryCatchError() takes longer than all the rest of a small hit. So a calling handler ends the work, by returning
 * from the frame of an R function. That is `escapable()`, unless the caller has a frame to lend. */

#include "guard.h"

static SEXP escape(SEXP condition, void *data) {
  Attempt *attempt = data;
  if (attempt->is_suspended != NULL && *attempt->is_suspended) return R_NilValue;
  attempt->failed = 1;
  if (attempt->error_box != NULL) SET_VECTOR_ELT(attempt->error_box, 0, condition);
  SEXP call = PROTECT(Rf_lang2(Rf_eval(Rf_install("return"), R_BaseEnv), condition));
  Rf_eval(call, attempt->frame);
  UNPROTECT(1);
  return R_NilValue;
}

static SEXP run_handled(Attempt *attempt) {
  return R_withCallingErrorHandler(attempt->work, attempt->data, escape, attempt);
}

SEXP cachers_escapable(SEXP call, SEXP operator, SEXP arguments, SEXP frame) {
  (void)call;
  (void)operator;
  SEXP pointer = CADR(arguments);
  Attempt *attempt = R_ExternalPtrAddr(pointer);
  if (attempt == NULL) Rf_error("there is no work to attempt");
  R_ClearExternalPtr(pointer);
  attempt->frame = frame;
  return run_handled(attempt);
}

static void run_attempt(void *data) {
  Attempt *attempt = data;
  if (attempt->frame != NULL) {
    attempt->result = run_handled(attempt);
  } else {
    SEXP pointer = PROTECT(R_MakeExternalPtr(attempt, R_NilValue, R_NilValue));
    attempt->result = cachers_call("escapable", 1, &pointer);
    UNPROTECT(1);
  }
}

int cachers_attempt(Attempt *attempt) {
  if (cachers_guard(run_attempt, attempt)) return 1;
  if (!attempt->failed || attempt->error_box == NULL) return 0;
  /* The guard has stopped the return from a frame that was only lent. */
  cachers_drop_jump();
  attempt->result = VECTOR_ELT(attempt->error_box, 0);
  return 1;
}

static SEXP evaluate(void *data) {
  const SEXP *call_and_frame = data;
  return Rf_eval(call_and_frame[0], call_and_frame[1]);
}

/* Evaluates a call in the frame of a running function. Its value goes to `value`, or else its error into the list
 * `error_box`. Gives 0 if it holds another jump. */
int cachers_try(SEXP call, SEXP frame, SEXP error_box, SEXP *value) {
  Attempt attempt = {.work = evaluate, .data = (SEXP[]){call, frame}, .frame = frame, .error_box = error_box};
  if (!cachers_attempt(&attempt)) return 0;
  *value = attempt.result;
  return 1;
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
