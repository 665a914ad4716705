//! Runs the cases of the instruction benchmark briefly and without valgrind, for the checks that they make.

#[path = "../perf/instructions/case.rs"]
mod case;
#[path = "../perf/instructions/messages.rs"]
mod messages;
#[path = "../perf/instructions/partners.rs"]
mod partners;
#[path = "../perf/instructions/workload.rs"]
mod workload;

#[test]
fn each_case_is_relayed_as_it_claims() {
    for case in case::Case::ALL {
        println!("{}", case.name());
        let mut workload = workload::Workload::connect(case);
        workload.warm_up(15);
        workload.measured_rounds(5);
    }
}

#[test]
fn a_thousand_partners_are_served_in_each_direction() {
    for direction in partners::Direction::ALL {
        println!("{}", direction.name());
        let mut workload = partners::Workload::connect(direction, 1000);
        workload.warm_up(1);
        workload.measured_rounds(1);
    }
}
