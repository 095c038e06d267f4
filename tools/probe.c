/* A DISCON host that is not Python, for `windloop doctor`: it loads a library as OpenFAST does and makes a
 * first and a last call for each turbine.
 * Unlike OpenFAST, it prints the loader's own error.
 *
 * Usage: probe LIBRARY PROCEDURE [INFILE ROOTNAME]...
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <windows.h>
#define OPEN(path) LoadLibraryA(path)
#define FIND(library, name) (void *)GetProcAddress(library, name)
#define COMPLAIN() complain(GetLastError())
static void complain(DWORD code) {
    const char *cause = code == ERROR_MOD_NOT_FOUND    ? "it needs another DLL, which is not on PATH"
                        : code == ERROR_PROC_NOT_FOUND ? "it, or a DLL that it needs, lacks a function that is asked for"
                        : code == ERROR_BAD_EXE_FORMAT ? "it, or a DLL that it needs, is not built for this processor"
                                                       : "`net helpmsg` explains this number";
    printf("Windows error %lu: %s.\n", code, cause);
}
#else
#include <dlfcn.h>
#define OPEN(path) dlopen(path, RTLD_LAZY | RTLD_LOCAL)
#define FIND(library, name) dlsym(library, name)
#define COMPLAIN() puts(dlerror())
#endif

#define SWAP_LENGTH 3300
static char message[8197], root[4096];
#define RECORD(number) swap[(number)-1]

int main(int count, char **arguments) {
    void (*discon)(float *, int *, char *, char *, char *);
    if (count < 3) return 2;
#ifdef _WIN32
    SetErrorMode(SEM_FAILCRITICALERRORS | SEM_NOGPFAULTERRORBOX); /* or a failure waits in a dialog */
#endif
    void *library = OPEN(arguments[1]);
    if (!library || !(*(void **)&discon = FIND(library, arguments[2]))) {
        COMPLAIN();
        return 1;
    }

    int turbines = (count - 3) / 2;
    float *swaps = calloc(turbines + 1, SWAP_LENGTH * sizeof *swaps);
    if (!swaps) return 2;
    for (int status = 0; status >= -1; status--) {
        for (int i = 0, failed = 0; i < turbines; i++) {
            float *swap = swaps + i * SWAP_LENGTH;
            char *infile = arguments[3 + 2 * i];
            snprintf(root, sizeof root, "%s", arguments[4 + 2 * i]);
            RECORD(1) = (float)status, RECORD(3) = 0.0125f, RECORD(20) = 100, RECORD(21) = 1;
            RECORD(28) = 1, RECORD(35) = 1, RECORD(61) = 3, RECORD(64) = sizeof root, RECORD(129) = SWAP_LENGTH;
            RECORD(49) = sizeof message, RECORD(50) = strlen(infile) + 1.0f, RECORD(51) = strlen(root) + 1.0f;
            discon(swap, &failed, infile, root, message);
            if (failed < 0) {
                puts(message);
                return 1;
            }
        }
    }
    return 0;
}
