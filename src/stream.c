/* Connects R's serializer to windows of memory that Rust owns. R makes a call for every few
 * bytes, so the copying is done here, and Rust is called only for the next window. */

#include "guard.h"

#include <R_ext/Utils.h>
#include <stdint.h>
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
  /* Where `set_aside()` in R keeps what is not to be serialized, or R's NULL. */
  SEXP aside;
  uintptr_t stack_start;
  size_t depth_limit;
  int window_count;
  int saw_reference;
  /* Set while R looks for interrupts. An error then is a time limit, not a fault in the data. */
  int is_polling;
} Stream;

/* The first windows are small, and a small value should not pay for a look at the event loop. */
#define QUIET_WINDOWS 4
/* Bytes of stack that may be used before R is asked how much there is, and bytes left for handlers. */
#define SHALLOW_DEPTH (64 * 1024)
#define STACK_RESERVE (512 * 1024)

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

/* R's serializer recurses without checking the stack, and would crash on a deep value. R's own
 * check raises an error that a calling handler never sees, so we stop a little before it would. */
static void deepen(Stream *stream, size_t depth) {
  if (stream->depth_limit == SHALLOW_DEPTH) {
    double spare = Rf_asReal(cachers_call("stack_room", 0, NULL)) - STACK_RESERVE;
    stream->depth_limit = depth + (size_t)(spare > 0 ? spare : 0);
  } else {
    Rf_error("it is nested too deeply");
  }
}

static inline void check_depth(Stream *stream) {
  uintptr_t here = (uintptr_t)&here;
  size_t depth = here < stream->stack_start ? stream->stack_start - here : here - stream->stack_start;
  if (depth > stream->depth_limit) deepen(stream, depth);
}

static void transfer(Stream *stream, unsigned char *bytes, size_t length, int is_writing) {
  while (length > 0) {
    size_t part = room(stream);
    if (part > length) part = length;
    memcpy(is_writing ? stream->at : bytes, is_writing ? bytes : stream->at, part);
    stream->at += part;
    bytes += part;
    length -= part;
  }
}

/* Most calls are for one integer, and every level of nesting starts with one. */
static inline int is_one_integer(Stream *stream, int length) {
  if (length != sizeof(int)) return 0;
  check_depth(stream);
  return stream->end - stream->at >= length;
}

static void write_bytes(R_outpstream_t out, void *bytes, int length) {
  Stream *stream = out->data;
  if (is_one_integer(stream, length)) {
    memcpy(stream->at, bytes, sizeof(int));
    stream->at += sizeof(int);
  } else {
    transfer(stream, bytes, length, 1);
  }
}

static void write_char(R_outpstream_t out, int character) {
  unsigned char byte = (unsigned char)character;
  write_bytes(out, &byte, 1);
}

static void read_bytes(R_inpstream_t in, void *bytes, int length) {
  Stream *stream = in->data;
  if (is_one_integer(stream, length)) {
    memcpy(bytes, stream->at, sizeof(int));
    stream->at += sizeof(int);
  } else if (length < 0) {
    Rf_error("a length is negative");
  } else {
    transfer(stream, bytes, length, 0);
  }
}

static int read_char(R_inpstream_t in) {
  unsigned char byte;
  check_depth(in->data);
  read_bytes(in, &byte, 1);
  return byte;
}

/* R passes its hook nothing but an R object, so the stream travels in a pointer. */
static SEXP note_reference(SEXP reference, SEXP pointer) {
  Stream *stream = R_ExternalPtrAddr(pointer);
  stream->saw_reference = 1;
  /* data.table marks a table's own address with such a pointer, which a copy must not have. */
  int is_mark = TYPEOF(reference) == EXTPTRSXP && R_ExternalPtrAddr(reference) == (void *)R_NilValue;
  if (stream->aside == R_NilValue || is_mark) return R_NilValue;
  return cachers_call("set_aside", 2, (SEXP[]){reference, stream->aside});
}

static SEXP take_back(SEXP name, SEXP aside) {
  return cachers_call("take_back", 2, (SEXP[]){name, aside});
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
  SEXP aside = ((Stream *)data)->aside;
  R_InitInPStream(&in, data, R_pstream_any_format, read_char, read_bytes, aside == R_NilValue ? NULL : take_back, aside);
  return R_Unserialize(&in);
}

static int attempt_on(Stream *stream, SEXP (*work)(void *)) {
  Attempt attempt = {.work = work, .data = stream, .is_suspended = &stream->is_polling};
  stream->stack_start = (uintptr_t)&attempt;
  stream->depth_limit = SHALLOW_DEPTH;
  if (!cachers_attempt(&attempt)) return 0;
  *(attempt.failed ? &stream->error : &stream->value) = attempt.result;
  return 1;
}

int cachers_serialize(Stream *stream) {
  return attempt_on(stream, serialize);
}

int cachers_unserialize(Stream *stream) {
  return attempt_on(stream, unserialize);
}
