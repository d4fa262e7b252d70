/* The ALTREP classes of mapped entries. R calls these methods from anywhere, and some of them can jump,
 * so they are in C. extendr's would let that jump cross Rust, and lock a table for each element.
 *
 * A *view* shows memory that its owner keeps mapped. It has no way to serialize itself, so R writes it as
 * plain data. A *mark* stands for a vector in an outline, and is read back as that vector.
 *
 * R runs the finalizers of all that one collection finds unreachable, and a user's finalizer may read a view, or
 * keep it. So an owner is held until the *lease* that its views share has been finalized, and only a later
 * collection can unmap. R cannot tell if a second finalizer comes to hold such a view. Reading is then an error. */

#include "guard.h"

#include <R_ext/Altrep.h>
#include <R_ext/Print.h>
#include <stdint.h>

/* In Rust. */
SEXP cachers_restore_vector(SEXP place);
void cachers_unmap(SEXP owner);
void cachers_note_lent(const void *data, size_t length);

/* Lies in the raw vector data1. What it points to is kept alive by the list data2. */
typedef struct {
  void *data;
  R_xlen_t length;
  /* An external pointer, which is cleared when the memory is unmapped. */
  SEXP owner;
  /* For text, `data` has a code for each element: its place among these. */
  const SEXP *strings;
  R_xlen_t string_count;
  /* An ordinary character vector, which takes over once R has asked for the memory of one. */
  SEXP expanded;
  int is_lent;
} View;

enum { LEASE, DICTIONARY, EXPANDED, KEPT_COUNT };

static R_altrep_class_t view_classes[RAWSXP + 1], mark_class;

static inline View *view_of(SEXP x) {
  return (View *)RAW(R_altrep_data1(x));
}

static inline void *data_of(const View *view) {
  if (R_ExternalPtrAddr(view->owner) == NULL) {
    Rf_error("This vector from a mapped cache entry is gone, since only finalizers held it. Get the entry again.");
  }
  return view->data;
}

static R_xlen_t view_length(SEXP x) {
  return view_of(x)->length;
}

/* For .Internal(inspect(x)), which is how one can tell a view. */
static Rboolean inspect(SEXP x, int indent, int depth, int width, void (*inspect_part)(SEXP, int, int, int)) {
  (void)indent, (void)depth, (void)width, (void)inspect_part;
  Rprintf("a mapped view of %.0f elements\n", (double)view_length(x));
  return TRUE;
}

static size_t width_of(SEXPTYPE type) {
  return type == REALSXP ? sizeof(double) : type == CPLXSXP ? sizeof(Rcomplex) : type == RAWSXP ? 1 : sizeof(int);
}

/* The mapping is private, so whoever writes to it changes only this vector. */
static void *numbers(SEXP x, Rboolean is_for_writing) {
  View *view = view_of(x);
  void *data = data_of(view);
  if (is_for_writing && !view->is_lent) {
    view->is_lent = 1;
    cachers_note_lent(data, (size_t)view->length * width_of(TYPEOF(x)));
  }
  return data;
}

static const void *numbers_at_hand(SEXP x) {
  return R_ExternalPtrAddr(view_of(x)->owner) == NULL ? NULL : view_of(x)->data;
}

#define ELEMENT(name, type) \
  static type name(SEXP x, R_xlen_t i) { return ((type *)data_of(view_of(x)))[i]; }
ELEMENT(integer_at, int) ELEMENT(double_at, double) ELEMENT(complex_at, Rcomplex) ELEMENT(byte_at, Rbyte)

/* A code is out of range only if another program has overwritten the file. */
static inline SEXP decode(const View *view, R_xlen_t i) {
  uint16_t code = ((const uint16_t *)data_of(view))[i];
  return code < view->string_count ? view->strings[code] : NA_STRING;
}

static SEXP string_at(SEXP x, R_xlen_t i) {
  View *view = view_of(x);
  return view->expanded == NULL ? decode(view, i) : STRING_ELT(view->expanded, i);
}

/* Also serves as R's method for a copy, whose default would expand the original too. */
static SEXP copy_strings(SEXP x, Rboolean is_deep) {
  (void)is_deep;
  R_xlen_t length = view_length(x);
  SEXP copy = Rf_allocVector(STRSXP, length);
  for (R_xlen_t i = 0; i < length; i++) SET_STRING_ELT(copy, i, string_at(x, i));
  return copy;
}

static SEXP expanded(SEXP x) {
  View *view = view_of(x);
  if (view->expanded == NULL) {
    PROTECT(x);
    view->expanded = SET_VECTOR_ELT(R_altrep_data2(x), EXPANDED, copy_strings(x, FALSE));
    UNPROTECT(1);
  }
  return view->expanded;
}

static void *strings(SEXP x, Rboolean is_for_writing) {
  (void)is_for_writing;
  return (void *)STRING_PTR_RO(expanded(x));
}

static const void *strings_at_hand(SEXP x) {
  return view_of(x)->expanded == NULL ? NULL : strings(x, FALSE);
}

static void set_string(SEXP x, R_xlen_t i, SEXP string) {
  PROTECT(string);
  SET_STRING_ELT(expanded(x), i, string);
  UNPROTECT(1);
}

/* The head of a doubly linked list of the owners that are held. A cell's CAR is the cell before it. */
static SEXP held_owners;

static void end_lease(SEXP lease) {
  SEXP cell = R_ExternalPtrProtected(lease);
  SETCDR(CAR(cell), CDR(cell));
  if (CDR(cell) != R_NilValue) SETCAR(CDR(cell), CAR(cell));
  R_SetExternalPtrProtected(lease, R_NilValue);
}

/* The owner is its tag. */
SEXP cachers_make_lease(void) {
  SEXP owner = PROTECT(R_MakeExternalPtr(NULL, R_NilValue, R_NilValue));
  R_RegisterCFinalizerEx(owner, cachers_unmap, FALSE);
  SEXP cell = PROTECT(Rf_cons(held_owners, R_NilValue));
  SET_TAG(cell, owner);
  SEXP lease = PROTECT(R_MakeExternalPtr(NULL, owner, cell));
  R_RegisterCFinalizerEx(lease, end_lease, FALSE);
  /* Nothing allocates from here on, so no finalizer changes the list meanwhile. */
  SETCDR(cell, CDR(held_owners));
  if (CDR(cell) != R_NilValue) SETCAR(CDR(cell), cell);
  SETCDR(held_owners, cell);
  UNPROTECT(3);
  return lease;
}

SEXP cachers_make_view(SEXPTYPE type, void *data, R_xlen_t length, SEXP lease, SEXP dictionary) {
  SEXP fields = PROTECT(Rf_allocVector(RAWSXP, sizeof(View)));
  SEXP kept = PROTECT(Rf_allocVector(VECSXP, KEPT_COUNT));
  SET_VECTOR_ELT(kept, LEASE, lease);
  SET_VECTOR_ELT(kept, DICTIONARY, dictionary);
  const SEXP *words = type == STRSXP ? STRING_PTR_RO(dictionary) : NULL;
  *(View *)RAW(fields) = (View){data, length, R_ExternalPtrTag(lease), words, Rf_xlength(dictionary), NULL, 0};
  SEXP view = R_new_altrep(view_classes[type], fields, kept);
  /* Otherwise R would put results into it, in pages that its collector cannot count. */
  MARK_NOT_MUTABLE(view);
  UNPROTECT(2);
  return view;
}

static R_xlen_t mark_length(SEXP x) {
  (void)x;
  return 0;
}

static SEXP restore(SEXP class, SEXP place) {
  (void)class;
  return cachers_finish(cachers_restore_vector(place));
}

/* R serializes its attributes, and gives them to what it is read back as. */
SEXP cachers_make_mark(SEXP vector, SEXP place) {
  SEXP mark = PROTECT(R_new_altrep(mark_class, place, R_NilValue));
  SHALLOW_DUPLICATE_ATTRIB(mark, vector);
  UNPROTECT(1);
  return mark;
}

static R_altrep_class_t view_class(SEXPTYPE type, R_altrep_class_t class) {
  R_set_altrep_Length_method(class, view_length);
  R_set_altrep_Inspect_method(class, inspect);
  R_set_altvec_Dataptr_method(class, type == STRSXP ? strings : numbers);
  R_set_altvec_Dataptr_or_null_method(class, type == STRSXP ? strings_at_hand : numbers_at_hand);
  return view_classes[type] = class;
}

int cachers_is_view(SEXP x) {
  return ALTREP(x) && TYPEOF(x) <= RAWSXP && R_altrep_inherits(x, view_classes[TYPEOF(x)]);
}

/* R disables the classes of a library that it unloads. These name none, since views must go on working. */
#define CLASS(kind, name) R_make_alt##kind##_class(name, "cachers", NULL)

void cachers_view_init(void) {
  held_owners = Rf_cons(R_NilValue, R_NilValue);
  R_PreserveObject(held_owners);

  R_set_altlogical_Elt_method(view_class(LGLSXP, CLASS(logical, "mapped_logical")), integer_at);
  R_set_altinteger_Elt_method(view_class(INTSXP, CLASS(integer, "mapped_integer")), integer_at);
  R_set_altreal_Elt_method(view_class(REALSXP, CLASS(real, "mapped_double")), double_at);
  R_set_altcomplex_Elt_method(view_class(CPLXSXP, CLASS(complex, "mapped_complex")), complex_at);
  R_set_altraw_Elt_method(view_class(RAWSXP, CLASS(raw, "mapped_raw")), byte_at);
  R_set_altstring_Elt_method(view_class(STRSXP, CLASS(string, "mapped_text")), string_at);
  R_set_altstring_Set_elt_method(view_classes[STRSXP], set_string);
  R_set_altrep_Duplicate_method(view_classes[STRSXP], copy_strings);

  /* Stored: outlines have this name in them. */
  mark_class = CLASS(raw, "mark");
  R_set_altrep_Length_method(mark_class, mark_length);
  R_set_altrep_Serialized_state_method(mark_class, R_altrep_data1);
  R_set_altrep_Unserialize_method(mark_class, restore);
}
