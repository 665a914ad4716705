//! Runs the cases of the instruction benchmark briefly and without valgrind, for the checks that they make.

#[path = "../perf/instructions/case.rs"]
mod case;
#[path = "../perf/instructions/messages.rs"]
mod messages;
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
