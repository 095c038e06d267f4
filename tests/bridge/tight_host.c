/* A host whose every buffer is on the heap and just long enough, so that a sanitizer sees one byte too many.
 * Its strings are padded with a blank and never ended, as Fortran's are.
 *
 * Usage: tight_host LIBRARY INFILE ROOTNAME MESSAGE_SIZE STATUS...
 */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char *fortran(const char *text, float *size) {
    size_t length = strlen(text);
    char *copy = memcpy(malloc(length + 1), text, length);
    copy[length] = ' ';
    *size = length + 1;
    return copy;
}

int main(int count, char **arguments) {
    void (*discon)(float *, int *, char *, char *, char *);
    *(void **)&discon = dlsym(dlopen(arguments[1], RTLD_NOW), "DISCON");
    float *swap = calloc(129, sizeof *swap), claimed = strtof(arguments[4], NULL);
    int *failed = malloc(sizeof *failed), size = claimed >= 1 ? (int)claimed : 0;
    swap[2] = 0.0125f, swap[48] = claimed, swap[60] = 3;
    for (int i = 5; i < count; i++) {
        swap[0] = atoi(arguments[i]);
        char *infile = fortran(swap[0] < -1 ? "c.chkp" : arguments[2], swap + 49);
        char *root = fortran(arguments[3], swap + 50), *message = memset(malloc(size), '#', size);
        discon(swap, failed, infile, root, message);
        printf("%d %s\n", *failed, *failed && size ? message : "");
        free(infile), free(root), free(message);
    }
    return 0;
}
