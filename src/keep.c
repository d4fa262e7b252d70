/* Keeps objects alive for Rust. R's own protection stack would raise an error when it is full, and so jump over Rust's
 * frames. Nothing here allocates or jumps once the package has loaded. */

#include "guard.h"

/* The collector looks through each page that has been changed, and that is nearly always only the first. */
#define PAGE_LENGTH 512
#define PAGE_COUNT 128

static SEXP pages[PAGE_COUNT];
static unsigned short free_places[PAGE_COUNT * PAGE_LENGTH];
static int free_count;

void cachers_keep_init(void) {
  SEXP all = Rf_allocVector(VECSXP, PAGE_COUNT);
  R_PreserveObject(all);
  for (int i = 0; i < PAGE_COUNT; i++) pages[i] = SET_VECTOR_ELT(all, i, Rf_allocVector(VECSXP, PAGE_LENGTH));
  free_count = PAGE_COUNT * PAGE_LENGTH;
  for (int i = 0; i < free_count; i++) free_places[i] = (unsigned short)(free_count - 1 - i);
}

/* Gives the object's place, or -1 if there is none left. */
int cachers_keep(SEXP object) {
  if (free_count == 0) return -1;
  unsigned place = free_places[--free_count];
  SET_VECTOR_ELT(pages[place / PAGE_LENGTH], place % PAGE_LENGTH, object);
  return (int)place;
}

void cachers_release(int kept) {
  unsigned place = (unsigned)kept;
  SET_VECTOR_ELT(pages[place / PAGE_LENGTH], place % PAGE_LENGTH, R_NilValue);
  free_places[free_count++] = (unsigned short)place;
}
