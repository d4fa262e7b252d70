/* The calls into R that Rust asks for, each inside the guard. */

#include "guard.h"

#include <R_ext/Utils.h>
#include <Rversion.h>
#include <string.h>

/* The two types below are repeated in rust/src/r/ffi.rs. */
typedef enum {
  ALLOCATE,
  MAKE_STRING,
  MAKE_POINTER,
  CALL_BY_NAME,
  ATTRIBUTES_OF,
  ANY_OTHER_ATTRIBUTE,
  USUAL_ATTRIBUTES,
  LENGTH_OF,
  ELEMENT_OF,
  COPY_REGION,
  TO_UTF8,
  LOOK_UP,
  LOOK_UP_ALL,
  LOOK_UP_ALL_FIELDS,
  MAKE_SYMBOL,
  FIND_HOME,
  ACTIVE_FUNCTION,
  NAMES_IN,
  PRESERVE,
  SHALLOW_COPY,
  SET_SLOT,
  DATA_AT_HAND,
  STRINGS_IN,
  MAKE_LEASE,
  MAKE_VIEW,
  MAKE_MARK,
  CHECK_INTERRUPT
} Operation;

typedef struct {
  Operation operation;
  int kind;
  SEXP object;
  const SEXP *arguments;
  void *bytes;
  R_xlen_t index;
  R_xlen_t length;
  SEXP result;
} Request;

/* An object with no attributes. The API can copy all but names, dim and dimnames to it, which is far
 * quicker than listing them. */
static SEXP probe;

void cachers_perform_init(void) {
  probe = Rf_allocVector(RAWSXP, 0);
  R_PreserveObject(probe);
}

/* The public API of the oldest R that we support has no other way to list attributes. */
static SEXP attributes_of(SEXP object) {
  static SEXP attributes;
  if (attributes == NULL) attributes = Rf_eval(Rf_install("attributes"), R_BaseEnv);
  SEXP call = PROTECT(Rf_lang2(attributes, cachers_quoted(object)));
  SEXP result = Rf_eval(call, R_BaseEnv);
  UNPROTECT(1);
  return result;
}

/* This one cannot jump. */
int cachers_has_attributes(SEXP object) {
#if R_VERSION >= R_Version(4, 5, 0)
  return ANY_ATTRIB(object);
#else
  return ATTRIB(object) != R_NilValue;
#endif
}

static int clear_probe(void) {
  int had_attributes = cachers_has_attributes(probe);
  if (had_attributes) SHALLOW_DUPLICATE_ATTRIB(probe, R_NilValue);
  return had_attributes;
}

/* Whether any of the objects has an attribute other than names, dim and dimnames. */
static int any_other_attribute(const SEXP *objects, R_xlen_t count) {
  for (R_xlen_t i = 0; i < count; i++) Rf_copyMostAttrib(objects[i], probe);
  return clear_probe();
}

/* Gives a name and a value for each attribute, and their number, if they are those of a date, a time
 * or a factor. Otherwise it gives -1. `pairs` has room for three. */
static R_xlen_t usual_attributes(SEXP object, SEXP *pairs) {
  static SEXP zone_symbol;
  if (zone_symbol == NULL) zone_symbol = Rf_install("tzone");
  SEXP symbols[] = {R_ClassSymbol, R_LevelsSymbol, zone_symbol};
  R_xlen_t count = 0;
  Rf_copyMostAttrib(object, probe);
  for (int i = 0; i < 3 && cachers_has_attributes(probe); i++) {
    SEXP value = Rf_getAttrib(object, symbols[i]);
    if (value == R_NilValue) continue;
    Rf_setAttrib(probe, symbols[i], R_NilValue);
    pairs[2 * count] = PRINTNAME(symbols[i]);
    pairs[2 * count++ + 1] = value;
  }
  return clear_probe() ? -1 : count;
}

static void copy_region(const Request *request) {
  SEXP x = request->object;
  R_xlen_t start = request->index, length = request->length;
  switch (TYPEOF(x)) {
  case LGLSXP: LOGICAL_GET_REGION(x, start, length, request->bytes); break;
  case INTSXP: INTEGER_GET_REGION(x, start, length, request->bytes); break;
  case REALSXP: REAL_GET_REGION(x, start, length, request->bytes); break;
  case CPLXSXP: memcpy(request->bytes, COMPLEX_RO(x) + start, length * sizeof(Rcomplex)); break;
  default: memcpy(request->bytes, RAW_RO(x) + start, length);
  }
}

static SEXP strings_in(SEXP vector, R_xlen_t start, R_xlen_t length) {
  SEXP part = PROTECT(Rf_allocVector(STRSXP, length));
  for (R_xlen_t i = 0; i < length; i++) SET_STRING_ELT(part, i, STRING_ELT(vector, start + i));
  UNPROTECT(1);
  return part;
}

static SEXP to_utf8(SEXP string) {
  const void *mark = vmaxget();
  SEXP result = Rf_mkCharCE(Rf_translateCharUTF8(string), CE_UTF8);
  vmaxset(mark);
  return result;
}

static void perform(void *data) {
  Request *r = data;
  switch (r->operation) {
  case ALLOCATE: r->result = Rf_allocVector(r->kind, r->length); break;
  case MAKE_STRING: r->result = Rf_mkCharLenCE(r->bytes, (int)r->length, r->kind); break;
  case MAKE_POINTER: r->result = R_MakeExternalPtr(NULL, R_NilValue, r->object); break;
  case CALL_BY_NAME: r->result = cachers_call(r->bytes, r->length, r->arguments); break;
  case ATTRIBUTES_OF: r->result = attributes_of(r->object); break;
  case ANY_OTHER_ATTRIBUTE: r->kind = any_other_attribute(r->arguments, r->length); break;
  case USUAL_ATTRIBUTES: r->length = usual_attributes(r->object, r->bytes); break;
  case LENGTH_OF: r->length = Rf_xlength(r->object); break;
  case ELEMENT_OF:
    r->result = TYPEOF(r->object) == STRSXP ? STRING_PTR_RO(r->object)[r->index] : VECTOR_ELT(r->object, r->index);
    break;
  case COPY_REGION: copy_region(r); break;
  case TO_UTF8: r->result = to_utf8(r->object); break;
  case LOOK_UP: r->result = cachers_look_up(r->object, r->arguments[0], r->kind, R_NilValue); break;
  case LOOK_UP_ALL: r->index = cachers_look_up_all(r->arguments, r->index, TRUE, r->kind); break;
  case LOOK_UP_ALL_FIELDS: r->index = cachers_look_up_all(r->arguments, r->index, FALSE, r->kind); break;
  /* Rf_installTrChar() would warn of a letter that the locale lacks. */
  case MAKE_SYMBOL: r->result = Rf_install(Rf_translateChar(r->object)); break;
  case FIND_HOME: r->result = cachers_find_home(Rf_installTrChar(r->object), r->arguments[0], r->kind); break;
  case ACTIVE_FUNCTION: r->result = cachers_active_function(Rf_installTrChar(r->object), r->arguments[0]); break;
  case NAMES_IN: r->result = R_lsInternal3(r->object, TRUE, FALSE); break;
  case PRESERVE: R_PreserveObject(r->object); break;
  case SHALLOW_COPY: r->result = Rf_shallow_duplicate(r->object); break;
  case SET_SLOT: R_do_slot_assign(r->object, Rf_installTrChar(r->arguments[0]), r->arguments[1]); break;
  case DATA_AT_HAND: r->bytes = (void *)DATAPTR_OR_NULL(r->object); break;
  case STRINGS_IN: r->result = strings_in(r->object, r->index, r->length); break;
  case MAKE_LEASE: r->result = cachers_make_lease(); break;
  case MAKE_VIEW: r->result = cachers_make_view(r->kind, r->bytes, r->length, r->arguments[0], r->arguments[1]); break;
  case MAKE_MARK: r->result = cachers_make_mark(r->object, r->arguments[0]); break;
  case CHECK_INTERRUPT: R_CheckUserInterrupt(); break;
  }
}

int cachers_perform(Request *request) {
  return cachers_guard(perform, request);
}
