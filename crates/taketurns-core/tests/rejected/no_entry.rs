use taketurns_core::*;

fn leave_without_entering(ticket: Ticket<u8>, funnel: &Funnel<u8>) {
    ticket.am_done();
    funnel.am_done();
}

fn use_a_ticket_on_another_object(ticket: Ticket<u8>, other: &NumberDispenser<u8>) {
    other.may_proceed(ticket);
}

fn point_a_ticket_at_another_object<'a>(
    ticket: &mut Ticket<'a, u8>,
    other: &'a NumberDispenser<u8>,
) {
    ticket.dispenser = other;
}

fn copy_a_ticket(ticket: Ticket<u8>) {
    ticket.clone();
}

fn enter_an_se_lock_without_a_mode(ticket: FifoTicket<SimpleSeLock, u8>) {
    ticket.may_proceed();
}

fn give_up_a_number_that_cannot_be_given_back(
    ticket: SimpleTicket<u8>,
    timed: impl Wait<NoBell, Error = ()>,
) {
    let _ = ticket.wait(timed);
}

fn main() {}
