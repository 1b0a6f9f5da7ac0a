## no target
t; t -x; t --; t -n --
## bad descriptors
t f; t 99; t -- -1; t ''; t 99999999999; t 1x; t -u 99; t -s 99; ls
## numbers as C reads them
exec 9>f; t ' 9'; t +9; t 09; t 0x9; t '9 '
## missing values
t -w; t -E; t --wait; t --ti; t --conflict-exit-code; t -nw
## timeouts that are refused
for w in x '' -1 inf nan 1e30 '1 ' 1s; do t -w "$w" f true; done
## timeouts that are accepted
for w in 0 0.0 .5 5. 1e-3 0x1 ' 1' +2 -0 -0.0000001 1e9; do t -w "$w" f true; done
## conflict codes that are refused
for e in x '' -1 256 99999999999 0x1 1.0; do t -E "$e" f true; done
## unknown options
t -z f true; t '-?'; t -xz f; t --bogus f; t --bogus=1; t -c true f; t --command true f; t ---
## abbreviations
t --sh f true; t --ex f true; t --nonblock f true; t --nb f true; t --t=1 f true; t --verb 99
t --no f true; t --n; t --c=3; t --ver; t --shared=1 f true; t --sh=; t --cl f true
## joined options
hold a f; t -xnE7 f true; t -w.01 -E 8 f true; t --timeout=.01 --conflict-exit-code=9 f true; free a
## the last option counts
hold a -s f; t -n -x -s f true; t -n -s -e f true; t -E 3 -E 4 -n f true; t -w 100 -n f true; free a
## options end at the file
t f echo -n a; t f -n true; t -- -f echo b; t - echo c; t f -- true; ls -- -f -
## close and no-fork
t -oF f true; t --close --no-fork 9
## help and version
flock -h | grep -q -e --conflict-exit-code; echo $?; flock --help >/dev/null; echo $?
flock -V | cut -d' ' -f1-2; flock -V -z >/dev/null; echo $?
## the file is made empty under the umask
umask 027; t f true; stat -c '%a %s' f; umask 0; t -s g true; stat -c '%a %s' g
## the file is not written
echo data >f; touch -d 2001-01-01 f; hold a f; t -w .01 f true; free a; cat f; stat -c %Y f
## files that cannot be opened
t no/f true; touch f; t f/g true; t '' true; ln -s l l; t l true; t "$(printf %0300d 0)" true
## a directory
mkdir d; hold a d; t -n d true; t -n d/ true; t -n d/. true; free a; t -n d echo in; ls -A d
## a device
mkfifo p; exec 8<>p; hold a p; t -n p true; t -w .02 p true; flock p echo in & waiting p 1; free a; wait
## other spellings
touch f; ln f hard; ln -s f soft; hold a f; t -n hard true; t -n soft true; t -n "$PWD/f" true >/dev/null; free a
## a dangling link
ln -s target link; t link true; ls target
## a file named like a number
t 9 echo in; ls
## the command's status
t f true; t f false; t f sh -c 'exit 77'; t f sh -c 'exit 255'; t f sh -c 'kill -9 $$'; t f sh -c 'kill $$'
## commands that cannot run
touch plain; t f missing; t f ./plain; t f /; t f ''; t -F f missing; t -o f missing
## a script with no interpreter line
echo 'echo "ran $1"' >s; chmod +x s; t f ./s a; t -F f ./s b
## arguments and input reach the command
echo input | flock f sh -c 'cat; printf "[%s]" "$@"' - '' 'a b' $'\xff' | od -c
## the environment is untouched
diff <(env | grep -v ^_=) <(flock f env | grep -v ^_=); echo $?
## -c
t f -c 'echo a; exit 3'; t f --command 'echo b'; t f -c; t f -c a b; t f --command; t f -c ''
## -c uses SHELL
for s in /bin/bash '' /bin/echo /missing; do SHELL=$s t f -c 'echo $0'; done; env -u SHELL flock f -c 'echo $0'
## the descriptors of the command
for o in -x -o -F; do flock $o f sh -c 'ls /proc/$$/fd; grep -s flags /proc/$$/fdinfo/3; true'; done
## the descriptors of a command that waited
for o in -x -o -F; do
    hold a$((++n)) f; flock $o f sh -c 'ls /proc/$$/fd' & waiting f 1; free a$n; wait
done
## closed streams stay closed
flock f sh -c 'readlink /proc/$$/fd/0 | grep -c /f$' <&-; flock -o f sh -c '[ -e /proc/$$/fd/1 ]' >&-; echo $?
## signals reach the command as the caller set them
trap '' PIPE HUP CHLD; flock f grep '^Sig[IB]' /proc/self/status; trap - PIPE
flock -w 9 f grep '^Sig[IB]' /proc/self/status
## signals after a timed wait
hold a f; flock -w 50 -F f grep '^Sig[IB]' /proc/self/status & waiting f 1; free a; wait
## the timeout does not reach the command
for o in -x -F; do t $o -w .05 f sleep .15; done
## no-fork keeps the process
flock -F f sh -c "[ \$PPID = $$ ]"; echo $?; flock f sh -c "[ \$PPID = $$ ]"; echo $?
## held during the command and no longer
export -f state; for o in -x -s -o -F -u; do flock $o f bash -c 'state f'; state f; done
## a daemon inherits the lock
flock f -c '(until [ -e out ]; do sleep .01; done) &'; state f; touch out; t f true
## with -o a daemon does not
flock -o f -c '(until [ -e out ]; do sleep .01; done) &'; state f; touch out
## the command keeps the lock when flock is killed
hold a f; kill -9 $pid_a; wait $pid_a 2>/dev/null; state f; touch a.out; t f true
## with -o the lock ends when flock is killed
hold a -o f; kill -9 $pid_a; wait $pid_a 2>/dev/null; state f; touch a.out
## the command may unlock
export -f state; flock f bash -c 'flock -u 3; state f'
## conflicts
for held in -s -x; do
    hold a$((++n)) $held f
    for o in -s -x; do t $o -n f echo in; t $o -w 0 f echo in; t $o -w .02 -E 0 f echo in; done
    free a$n
done
## verbose
hold a f; t --verbose -n f true; t --verbose -w 0 f true; t --verbose -w .01 f true; free a
{ t --verbose f echo in; t --verbose f -c 'echo in'; t --verbose -F f echo in; t --verbose 9; t --verbose -u 9
} 9>g | sed -E 's/took [0-9]+\.[0-9]{6} /took T /'
## verbose on a full output
flock --verbose f true >/dev/full; echo $?
## the descriptor form
exec 9>f; t 9; state f; t -u 9; state f; t -s 9; state f; exec 9>&-; state f
## the descriptor form in a subshell
( flock -n 9 || exit 1; state f ) 9>f; state f
## any mode of descriptor
touch f; mkdir d; for r in '<f' '>>f' '<>f' '<d'; do eval "( t 200; state ${r: -1} ) 200$r"; done
## standard streams as the descriptor
touch f; ( flock 0; state f ) <f; ( flock 1; state f >&2 ) >f; echo | t 0
## -o and -F mean nothing for a descriptor
exec 9>f; t -o 9; t -F 9; state f
## a descriptor that timed out holds nothing later
hold a f; exec 9>f; t -w .05 9; free a; state f
## a descriptor waits
hold a f; ( flock 9; state f ) 9>f & waiting f 1; free a; wait
## converting while others wait
exec 9>f; flock 9; for i in 1 2; do flock f echo writer 9>&- & waiting f $i; done
t 9; t -n 9; t -s 9; state f; t -sn 9; t 9; state f; exec 9>&-; wait
## an upgrade lets go while it waits
hold a -s f; exec 9>f; flock -s 9; flock f touch wrote 9>&- & waiting f 1
{ flock 9; flock -u 9; } & await '[ $(grep -c -e "-> .*:$(stat -c %i f) " /proc/locks) = 2 ]'; free a; wait; ls wrote
## a refused upgrade loses the lock
hold a -s f; exec 9>f; flock -s 9; t -n 9; free a; state f
## two waiters on one descriptor
hold a f; exec 9>f; flock 9 & one=$!; waiting f 1; flock f touch wrote 9>&- & waiting f 2
flock 9 & two=$!; waiting f 3; free a; wait $one $two; state f; exec 9>&-; wait; ls wrote
## shared inside shared while writers wait
hold a -s f; for i in 1 2; do flock f echo writer & waiting f $i; done
t -s f flock -s f echo nested; t -sn f true; t -s -w .01 f true; ( t -s 9 ) 9<f; free a; wait
## sharers that need each other with a writer between
hold a f; flock -s f -c 'until [ -e met ]; do sleep .01; done' & waiting f 1
flock f true & waiting f 2; flock -s f touch met & waiting f 3; free a; wait; echo done
## a try while others wait
hold a f; flock f true & waiting f 1; t -n f true; t -sn f true; t -w .01 f true; free a; wait; t -n f true
## a try after the waiter was killed
hold a f; flock f true & w=$!; waiting f 1; kill -9 $w; wait $w 2>/dev/null; free a; t -n f true
## tries pass stopped waiters
for o in -n '-w .01' -sn -x; do
    hold a$((++n)) f; flock f true & w=$!; waiting f 1; flock f true & v=$!; waiting f 2
    stop $v; stop $w; free a$n; t $o f echo in; t $o f echo in; kill -CONT $w $v; wait
done
## a signal ends a wait
hold a f; for o in -x '-w 50'; do flock $o f echo in & w=$!; waiting f 1; kill $w; wait $w; echo $?; done; free a
## a stop does not end a wait
hold a f; flock -w 50 f echo in & w=$!; waiting f 1; stop $w; kill -CONT $w; free a; wait $w; echo $?
## a script that locks itself
printf '%s\n' '#!/bin/sh' '[ "$ONCE" ] || exec env ONCE=1 flock -en "$0" "$0" "$@"' 'ONCE= "$0"; echo "again: $?"' |
    install /dev/stdin s; ./s
## a deleted file
hold a f; flock f echo old & waiting f 1; rm f; t -n f echo new; free a; wait
## no directory for gates
hold a f; export TAKETURNS_DIR=/dev/null/gates; t -n f true; t -w .01 f true
flock f echo in & waiting f 1; free a; wait
## a counter
echo 0 >n; for i in 1 2 3 4; do for j in 1 2 3 4 5; do flock f -c 'echo $(($(cat n) + 1)) >n'; done & done; wait; cat n
