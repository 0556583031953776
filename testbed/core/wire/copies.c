#include "copies.h"
#include "../support.h"

rb_copy *rb_copies_find(const rb_copies *copies, int place) {
    for (int index = copies->count - 1; index >= 0; index--)
        if (copies->at[index].place == place)
            return &copies->at[index];
    return NULL;
}

void rb_copies_put(rb_copies *copies, rb_copy copy) {
    rb_copy *slot = rb_copies_find(copies, copy.place);
    if (!slot) {
        RB_MAKE_ROOM(copies->at, copies->count, copies->room);
        slot = &copies->at[copies->count++];
    }
    *slot = copy;
}

bool rb_copies_on_links(const rb_copies *copies) {
    for (size_t index = 0; index < copies->count; index++)
        if (copies->at[index].on_link)
            return true;
    return false;
}
