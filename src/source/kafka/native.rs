//! What only librdkafka's C API has, for which this is `unsafe`.
//!
//! A topic's ID changes when the topic is deleted and made again, and the rdkafka crate does not wrap `DescribeTopics`.
//! It does wrap a record's headers, but panics on one whose name is not UTF-8.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int};
use std::time::Duration;

use rdkafka::bindings as c;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::message::BorrowedMessage;

/// An object of librdkafka's, with the function that frees it.
struct Owned<T> {
    pointer: *mut T,
    destroy: unsafe extern "C" fn(*mut T),
}

impl<T> Owned<T> {
    fn new(pointer: *mut T, destroy: unsafe extern "C" fn(*mut T)) -> Result<Self, Code> {
        if pointer.is_null() { Err(Code::OperationTimedOut) } else { Ok(Self { pointer, destroy }) }
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // SAFETY: the pointer is not null, and nothing else frees it.
        unsafe { (self.destroy)(self.pointer) }
    }
}

/// Gives `None` if the brokers keep no IDs, as those before Kafka 2.8 do not.
pub(super) fn topic_id<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    topic: &str,
    patience: Duration,
) -> Result<Option<u128>, Code> {
    let client = consumer.client().native_ptr();
    let name = CString::new(topic).or(Err(Code::InvalidTopic))?;
    let mut names = [name.as_ptr()];
    let millis = patience.as_millis() as c_int;
    let mut complaint: [c_char; 128] = [0; 128];
    // SAFETY: `consumer` keeps the client alive, the arrays have the lengths that are given, and every other pointer
    // belongs to an `Owned` that outlives its use.
    unsafe {
        let queue = Owned::new(c::rd_kafka_queue_new(client), c::rd_kafka_queue_destroy)?;
        let topics = c::rd_kafka_TopicCollection_of_topic_names(names.as_mut_ptr(), names.len());
        let topics = Owned::new(topics, c::rd_kafka_TopicCollection_destroy)?;
        let options = c::rd_kafka_AdminOptions_new(client, c::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_DESCRIBETOPICS);
        let options = Owned::new(options, c::rd_kafka_AdminOptions_destroy)?;
        c::rd_kafka_AdminOptions_set_request_timeout(options.pointer, millis, complaint.as_mut_ptr(), complaint.len());
        c::rd_kafka_DescribeTopics(client, topics.pointer, options.pointer, queue.pointer);
        // The request has its own deadline, after which the reply is an error.
        let reply = Owned::new(c::rd_kafka_queue_poll(queue.pointer, 2 * millis), c::rd_kafka_event_destroy)?;
        id_in(&reply)
    }
}

fn id_in(reply: &Owned<c::rd_kafka_event_t>) -> Result<Option<u128>, Code> {
    // SAFETY: every pointer leads into the reply, which is alive, and is checked before it is followed.
    unsafe {
        let status = Code::from(c::rd_kafka_event_error(reply.pointer));
        if status != Code::NoError {
            return Err(status);
        }
        let result = c::rd_kafka_event_DescribeTopics_result(reply.pointer);
        if result.is_null() {
            return Err(Code::BadMessage);
        }
        let mut count = 0;
        let descriptions = c::rd_kafka_DescribeTopics_result_topics(result, &mut count);
        if count != 1 {
            return Err(Code::BadMessage);
        }
        let error = c::rd_kafka_TopicDescription_error(*descriptions);
        if !error.is_null() {
            return Err(c::rd_kafka_error_code(error).into());
        }
        let id = c::rd_kafka_TopicDescription_topic_id(*descriptions);
        let high = c::rd_kafka_Uuid_most_significant_bits(id) as u64;
        let low = c::rd_kafka_Uuid_least_significant_bits(id) as u64;
        let bits = u128::from(high) << 64 | u128::from(low);
        Ok(if bits == 0 { None } else { Some(bits) })
    }
}

/// The value of a record's last header of this name.
pub(super) fn last_header<'r>(record: &'r BorrowedMessage, name: &CStr) -> Option<&'r [u8]> {
    let mut headers = std::ptr::null_mut();
    let mut value = std::ptr::null();
    let mut length = 0;
    // SAFETY: the headers belong to the record, and live as long. Each pointer is used only if its call has succeeded.
    unsafe {
        if Code::from(c::rd_kafka_message_headers(record.ptr(), &mut headers)) != Code::NoError
            || Code::from(c::rd_kafka_header_get_last(headers, name.as_ptr(), &mut value, &mut length)) != Code::NoError
            || value.is_null()
        {
            return None;
        }
        Some(std::slice::from_raw_parts(value.cast(), length))
    }
}
