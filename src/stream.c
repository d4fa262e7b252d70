/* Connects R's serializer to windows of memory that Rust owns. R makes a call for every few
 * bytes, so the copying is done here, and Rust is called only for the next window. */

#include "guard.h"

#include <R_ext/Utils.h>
#include <string.h>

/* Repeated in rust/src/r/ffi.rs. */
typedef struct Stream {
  unsigned char *at;
  unsigned char *end;
  /* Sets `at` and `end`. Gives 0 on a failure, which Rust remembers. */
  int (*next_window)(struct Stream *);
  void *owner;
  /* What is written, or what was read. */
  SEXP value;
  /* The R error that stopped the work, or NULL. */
  SEXP error;
  int window_count;
  int saw_reference;
  /* Set while R looks for interrupts. An error then is a time limit, not a fault in the data. */
  int is_polling;
} Stream;

/* The first windows are small, and a small value should not pay for a look at the event loop. */
#define QUIET_WINDOWS 4

static size_t room(Stream *stream) {
  while (stream->at == stream->end) {
    if (stream->window_count < QUIET_WINDOWS) {
      stream->window_count++;
    } else {
      stream->is_polling = 1;
      R_CheckUserInterrupt();
      stream->is_polling = 0;
    }
    if (!stream->next_window(stream)) Rf_error("the stream ended early");
  }
  return stream->end - stream->at;
}

static void transfer(Stream *stream, unsigned char *bytes, size_t length, int is_writing) {
  /* R's serializer recurses without checking, and would overflow the stack on a deep value. */
  R_CheckStack();
  while (length > 0) {
    size_t part = room(stream);
    if (part > length) part = length;
    memcpy(is_writing ? stream->at : bytes, is_writing ? bytes : stream->at, part);
    stream->at += part;
    bytes += part;
    length -= part;
  }
}

static void write_bytes(R_outpstream_t out, void *bytes, int length) {
  transfer(out->data, bytes, length, 1);
}

static void write_char(R_outpstream_t out, int character) {
  unsigned char byte = (unsigned char)character;
  write_bytes(out, &byte, 1);
}

static void read_bytes(R_inpstream_t in, void *bytes, int length) {
  if (length < 0) Rf_error("a length is negative");
  transfer(in->data, bytes, length, 0);
}

static int read_char(R_inpstream_t in) {
  unsigned char byte;
  read_bytes(in, &byte, 1);
  return byte;
}

/* R passes its hook nothing but an R object, so the stream travels in a pointer. */
static SEXP note_reference(SEXP reference, SEXP pointer) {
  (void)reference;
  ((Stream *)R_ExternalPtrAddr(pointer))->saw_reference = 1;
  return R_NilValue;
}

static SEXP serialize(void *data) {
  Stream *stream = data;
  struct R_outpstream_st out;
  SEXP pointer = PROTECT(R_MakeExternalPtr(stream, R_NilValue, R_NilValue));
  R_InitOutPStream(&out, stream, R_pstream_binary_format, 3, write_char, write_bytes, note_reference, pointer);
  R_Serialize(stream->value, &out);
  UNPROTECT(1);
  return stream->value;
}

static SEXP unserialize(void *data) {
  struct R_inpstream_st in;
  R_InitInPStream(&in, data, R_pstream_any_format, read_char, read_bytes, NULL, R_NilValue);
  return R_Unserialize(&in);
}

typedef struct {
  Stream *stream;
  SEXP (*work)(void *);
  int failed;
} Attempt;

static SEXP boxed_work(void *data) {
  Attempt *attempt = data;
  return Rf_cons(attempt->work(attempt->stream), R_NilValue);
}

static SEXP note_failure(SEXP condition, void *data) {
  ((Attempt *)data)->failed = 1;
  return condition;
}

static void catch_errors(void *data) {
  Attempt *attempt = data;
  SEXP result = PROTECT(R_tryCatchError(boxed_work, attempt, note_failure, attempt));
  if (!attempt->failed) {
    attempt->stream->value = CAR(result);
  } else if (attempt->stream->is_polling) {
    Rf_eval(PROTECT(Rf_lang2(Rf_install("stop"), result)), R_BaseEnv);
  } else {
    attempt->stream->error = result;
  }
  UNPROTECT(1);
}

int cachers_serialize(Stream *stream) {
  Attempt attempt = {stream, serialize, 0};
  return cachers_guard(catch_errors, &attempt);
}

int cachers_unserialize(Stream *stream) {
  Attempt attempt = {stream, unserialize, 0};
  return cachers_guard(catch_errors, &attempt);
}
