use taketurns_core::*;

fn leave_twice(turn: Turn<u8>) {
    turn.am_done();
    turn.am_done();
}

fn leave_a_funnel_twice(turn: FifoTurn<FunnelRoom<u8>, u8>) {
    turn.am_done();
    turn.am_done();
}

fn leave_simple_locks_twice(turn: SimpleTurn<u8>, hold: SimpleSeTurn) {
    drop((turn, hold));
    turn.am_done();
    hold.am_done();
}

fn enter_twice(ticket: Ticket<u8>) {
    let _turn = ticket.proceed();
    let _again = ticket.proceed();
}

fn poll_after_admission(ticket: FifoTicket<FunnelRoom<u8>, u8>) {
    let _turn = ticket.may_proceed();
    let _again = ticket.may_proceed();
}

fn store_twice_on_one_watch(watch: Watch<u8>) {
    let _ = watch.store_conditional(1);
    let _ = watch.store_conditional(2);
}

fn outlive_the_object() -> Option<Turn<'static, u8>> {
    let dispenser = NumberDispenser::new();
    dispenser.may_proceed_immediately()
}

fn main() {}
